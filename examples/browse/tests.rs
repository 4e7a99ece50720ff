//! The page, through real requests.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::{App, Server};

/// Runs `visit` with a way to get the status and the body of a path.
fn with_server(csv: &[u8], visit: impl FnOnce(&dyn Fn(&str) -> (u16, String))) {
    let dir = tempfile::tempdir().unwrap();
    let (app, server) = (App::load(dir.path(), csv).unwrap(), Server::http("127.0.0.1:0").unwrap());
    let address = server.server_addr().to_ip().unwrap();
    std::thread::spawn(move || app.serve(&server));
    visit(&|path| {
        let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.0\r\n\r\n")
            .and_then(|()| stream.read_to_string(&mut reply))
            .unwrap();
        (reply[9..12].parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.to_owned())
    });
}

/// Where the link leads whose label starts like this.
fn target(html: &str, label: &str) -> Option<String> {
    let (before, _) = html.split_once(&format!("\">{label}"))?;
    Some(before.rsplit_once("href=\"")?.1.replace("&amp;", "&"))
}

fn distances(html: &str) -> Vec<u32> {
    let rows = html.split_once("</table>").unwrap().0.split("<tr>").skip(2);
    rows.map(|row| row.rsplit("<td>").next().unwrap().parse().unwrap()).collect()
}

#[test]
fn a_visitor_searches_chooses_a_facet_sorts_and_turns_the_pages() {
    let csv = include_str!("../flights/sample.csv");
    let rows = csv.lines().skip(1).map(|line| Vec::from_iter(line.split(',')));
    let chosen = rows.filter(|row| row[6] == "UA" && row[9] == "EWR" && row[1] == "7");
    let mut wanted = Vec::from_iter(chosen.map(|row| row[11].parse::<u32>().unwrap()));
    wanted.sort_by_key(|&distance| std::cmp::Reverse(distance));
    assert!(wanted.len() > 40);

    with_server(csv.as_bytes(), |get| {
        let click = |html: &str, label| target(html, label).map(|path| get(&path).1);
        let mut html = get("/?q=ew&where=month+%3D+7").1;
        for label in ["UA (", "distance", "distance"] {
            html = click(&html, label).unwrap();
        }
        assert!(
            html.contains(&format!("<p>{} flights", wanted.len()))
                && target(&html, "previous").is_none()
        );
        assert!(target(&html, "EV (").is_some(), "the other carriers stay in sight");
        let pages = Vec::from_iter(std::iter::successors(Some(html), |html| click(html, "next")));
        assert_eq!(Vec::from_iter(pages.iter().flat_map(|html| distances(html))), wanted);
        assert_eq!(distances(&click(&pages[1], "previous").unwrap()), wanted[..20]);
    });
}

#[test]
fn what_it_prints_is_escaped_and_bad_input_is_explained() {
    let csv = b"month,carrier,tailnum,origin,dest,distance\n1,<script>,\"a\"\"b\",x&y,z,5\n";
    with_server(csv, |get| {
        let (status, html) = get("/?q=%22%3E%3Cscript%3E");
        assert!(
            status == 200
                && html.contains("<td>&lt;script&gt;<td>a&quot;b<td>x&amp;y")
                && !html.contains("<script")
        );
        for (path, cause) in [
            ("/?where=%3Cb%3E", "found `&lt;`"),
            ("/?sort=price", "the fields are"),
            ("/?page=00", "page token"),
        ] {
            assert!(matches!(get(path), (400, message) if message.contains(cause)), "{path}");
        }
    });
}
