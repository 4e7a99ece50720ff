//! Results as JSON, one object a line.

use std::io::{self, Write};

use json_event_parser::{JsonEvent, WriterJsonSerializer};

use crate::literal::datum::Datum;

/// The fields of an object, in order.
pub(super) type Fields = Vec<(&'static str, Datum)>;

type Serializer<'a> = WriterJsonSerializer<&'a mut dyn Write>;

pub(super) fn write_line(fields: &[(&str, Datum)], out: &mut dyn Write) -> io::Result<()> {
    let mut json = Serializer::new(out);
    object(fields.iter().map(|(name, datum)| (*name, datum)), &mut json)?;
    json.finish()?.write_all(b"\n")
}

fn object<'a>(
    fields: impl IntoIterator<Item = (&'a str, &'a Datum)>,
    json: &mut Serializer<'_>,
) -> io::Result<()> {
    json.serialize_event(JsonEvent::StartObject)?;
    for (name, datum) in fields {
        json.serialize_event(JsonEvent::ObjectKey(name.into()))?;
        value(datum, json)?;
    }
    json.serialize_event(JsonEvent::EndObject)
}

fn value(datum: &Datum, json: &mut Serializer<'_>) -> io::Result<()> {
    let number = || JsonEvent::Number(datum.to_string().into());
    let last = match datum {
        Datum::None => JsonEvent::Null,
        Datum::Bool(value) => JsonEvent::Boolean(*value),
        Datum::Integer(_) => number(),
        Datum::F32(float) if float.is_finite() => number(),
        Datum::F64(float) if float.is_finite() => number(),
        Datum::Text(text) => JsonEvent::String(text.into()),
        Datum::Some(inner) => return object([("some", &**inner)], json),
        Datum::Tuple(parts) => {
            json.serialize_event(JsonEvent::StartArray)?;
            parts.iter().try_for_each(|part| value(part, json))?;
            JsonEvent::EndArray
        }
        // JSON has no such type, or, for 128-bit integers, few of its readers do.
        _ => JsonEvent::String(datum.to_string().into()),
    };
    json.serialize_event(last)
}
