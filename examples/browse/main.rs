//! A web page that browses a sample of flights, with a search box, facets, sortable columns and paging.
//!
//! `cargo run --release --features words --example browse -- [PORT]`

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

use fusion_index::ErrorKind;
use fusion_index::host::{Fields, Filter, Index, Postcard, Redb, Store, Table, Words};
use serde::{Deserialize, Serialize};
use tiny_http::{Header, Response, Server};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// The parameters of a URL.
type Query = BTreeMap<String, String>;

const COLUMNS: [&str; 6] = ["month", "carrier", "tailnum", "origin", "dest", "distance"];

#[derive(Serialize, Deserialize)]
struct Flight {
    month: u8,
    carrier: String,
    tailnum: String,
    origin: String,
    dest: String,
    distance: u32,
}

struct App {
    store: Store<Redb>,
    fields: Fields<Redb, u64, Flight>,
    words: Index<Redb, u64, Flight, String, Words>,
    facets: [Index<Redb, u64, Flight, String>; 3],
}

impl App {
    fn load(dir: &Path, csv: &[u8]) -> Result<Self> {
        let flights: Table<_, u64, Flight> =
            Redb::table(redb::TableDefinition::<u64, &[u8]>::new("flights"), Postcard);
        let words = flights.index_words("text", |f| {
            format!("{} {} {} {}", f.carrier, f.tailnum, f.origin, f.dest)
        });
        let (month, distance) =
            (flights.index("month", |f| f.month), flights.index("distance", |f| f.distance));
        let tailnum = flights.index("tailnum", |f| f.tailnum.clone());
        let facets = [
            flights.index("carrier", |f| f.carrier.clone()),
            flights.index("origin", |f| f.origin.clone()),
            flights.index("dest", |f| f.dest.clone()),
        ];
        let builder = Store::builder(
            Redb::new(redb::Database::create(dir.join("flights.redb"))?),
            dir.join("index"),
        );
        let builder = builder.index(&words).index(&month).index(&distance).index(&tailnum);
        let store = facets.iter().fold(builder, |builder, index| builder.index(index)).open()?;
        let fields = Fields::new(&flights).with(&words).with(&month).with(&distance).with(&tailnum);

        let mut txn = store.begin()?;
        for (id, flight) in (0..).zip(csv::Reader::from_reader(csv).deserialize()) {
            txn.put(&flights, &id, &flight?)?;
        }
        txn.commit()?;
        Ok(Self { store, fields: facets.iter().fold(fields, Fields::with), words, facets })
    }

    /// What the user has searched for and typed, and each facet that is chosen, but for `except`.
    fn filter(&self, query: &Query, except: &str) -> Result<Filter<Redb, u64, Flight>> {
        let typed = self.words.search(get(query, "q")) & self.fields.filter(get(query, "where"))?;
        let facets = self.facets.iter().filter(|index| index.name() != except);
        Ok(facets
            .filter_map(|index| Some(index.is(query.get(index.name())?)))
            .fold(typed, |all, one| all & one))
    }

    fn render(&self, query: &Query) -> Result<String> {
        let (view, mut html) =
            (self.store.read()?, String::from("<!doctype html><title>Flights</title><form>"));
        for (name, hint) in [("q", "Search"), ("where", "distance &gt; 1000 AND month IN (6, 7)")] {
            write!(
                html,
                r#"<input name="{name}" size="40" placeholder="{hint}" value="{}">"#,
                escape(get(query, name))
            )?;
        }
        html += "<button>Go</button></form>";

        // Each facet is counted under every filter but its own, so that the other choices stay in sight.
        for index in &self.facets {
            write!(html, "<p>{}: {}", index.name(), link(query, index.name(), "", "any"))?;
            for (key, count) in view.select(&self.filter(query, index.name())?)?.facets(index, 8)? {
                write!(html, " {}", link(query, index.name(), &key, &format!("{key} ({count})")))?;
            }
        }

        let (hits, sort) =
            (view.select(&self.filter(query, "")?)?, self.fields.sort(get(query, "sort"))?);
        let page = match query.get("page") {
            Some(token) => hits.page_from(&sort, 20, &token.parse()?)?,
            None => hits.page(&sort, 20)?,
        };
        write!(html, "<p>{} flights<table><tr>", hits.count()?)?;
        for column in COLUMNS {
            let order = if get(query, "sort") == column {
                format!("{column} DESC")
            } else {
                column.to_owned()
            };
            write!(html, "<th>{}", link(query, "sort", &order, column))?;
        }
        for (_, f) in page.records {
            html += "<tr>";
            for cell in [
                f.month.to_string(),
                f.carrier,
                f.tailnum,
                f.origin,
                f.dest,
                f.distance.to_string(),
            ] {
                write!(html, "<td>{}", escape(&cell))?;
            }
        }
        html += "</table>";
        for (label, token) in [("previous", page.previous), ("next", page.next)] {
            html.extend(token.map(|token| link(query, "page", &token.to_string(), label) + " "));
        }
        Ok(html)
    }

    fn serve(&self, server: &Server) {
        for request in server.incoming_requests() {
            let pairs = form_urlencoded::parse(
                request.url().split_once('?').unwrap_or_default().1.as_bytes(),
            );
            let query = pairs.into_owned().filter(|(_, value)| !value.is_empty()).collect();
            let (status, html) =
                self.render(&query).map(|html| (200, html)).unwrap_or_else(|error| {
                    let is_users = error
                        .downcast_ref::<fusion_index::Error>()
                        .is_some_and(|e| e.kind() == ErrorKind::InvalidInput);
                    (if is_users { 400 } else { 500 }, escape(&error.to_string()))
                });
            let kind = Header::from_bytes("Content-Type", "text/html; charset=utf-8")
                .expect("it is ASCII");
            let _client_may_be_gone = request
                .respond(Response::from_string(html).with_status_code(status).with_header(kind));
        }
    }
}

fn get<'a>(query: &'a Query, name: &str) -> &'a str {
    query.get(name).map_or("", String::as_str)
}

/// A link to this page with one parameter changed. Any change but of the page leads to the first.
fn link(query: &Query, name: &str, value: &str, label: &str) -> String {
    let others = query.iter().filter(|(other, _)| *other != name && *other != "page");
    let url = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(others)
        .append_pair(name, value)
        .finish();
    format!(r#"<a href="/?{}">{}</a>"#, escape(&url), escape(label))
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn main() -> Result {
    let port = std::env::args().nth(1).map_or(Ok(8080), |port| port.parse::<u16>());
    let port = port.map_err(|_| "the argument must be a port, from 0 to 65535")?;
    let server = Server::http(("127.0.0.1", port))
        .map_err(|error| format!("cannot listen on port {port}: {error}"))?;
    let dir = tempfile::tempdir()?;
    let app = App::load(dir.path(), include_bytes!("../flights/sample.csv"))?;
    println!("http://{}", server.server_addr());
    app.serve(&server);
    Ok(())
}
