//! The JSON form of a value. What JSON has no type for is an object with one key, which starts with `$`.

use std::fmt;

use serde::de::{Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value as Json;

use super::{Value, Values};
use crate::model::expression::Address;

fn latin1(bytes: &[u8]) -> String {
    bytes.iter().map(|&byte| char::from(byte)).collect()
}

/// Text that Latin-1 cannot hold was typed by a person, who means its UTF-8 bytes.
fn bytes_of(text: &str) -> Vec<u8> {
    let narrow: Result<Vec<u8>, _> = text.chars().map(u8::try_from).collect();
    narrow.unwrap_or_else(|_| text.as_bytes().to_vec())
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let tag_and_text = match self {
            Value::Null => return serializer.serialize_unit(),
            Value::Int(n) => match (i64::try_from(*n), u64::try_from(*n)) {
                (Ok(n), _) => return serializer.serialize_i64(n),
                (_, Ok(n)) => return serializer.serialize_u64(n),
                _ => ("$int", n.to_string()),
            },
            Value::Float(x) if x.is_finite() => return serializer.serialize_f64(*x),
            Value::Text(bytes) => return serializer.serialize_str(&latin1(bytes)),
            Value::List(items) => return serializer.collect_seq(items),
            Value::Fields(fields) => return serializer.collect_map(fields),
            Value::Float(x) => ("$float", x.to_string().to_lowercase()),
            Value::Literal(text) => ("$literal", text.clone()),
            Value::At(place) => ("$at", place.to_string()),
            Value::Opaque => ("$opaque", String::new()),
            Value::Callback(name) => ("$stub", name.clone()),
            Value::Stream(bytes) => ("$stream", latin1(bytes)),
            Value::Made { number, by_address } => {
                ("$made", format!("{}{number}", if *by_address { "&" } else { "" }))
            }
        };
        serializer.collect_map([tag_and_text])
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Value, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, truth: bool) -> Result<Value, E> {
        Ok(Value::Int(truth.into()))
    }

    fn visit_i64<E>(self, n: i64) -> Result<Value, E> {
        Ok(Value::Int(n.into()))
    }

    fn visit_u64<E>(self, n: u64) -> Result<Value, E> {
        Ok(Value::Int(n.into()))
    }

    fn visit_f64<E>(self, x: f64) -> Result<Value, E> {
        Ok(Value::Float(x))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(Value::Text(bytes_of(text)))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Value, A::Error> {
        let mut items = Vec::with_capacity(list.size_hint().unwrap_or(0));
        while let Some(item) = list.next_element()? {
            items.push(item);
        }
        Ok(Value::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let mut fields = Values::default();
        while let Some(key) = map.next_key::<String>()? {
            // The name of a member may start with `$` too.
            let value = match fields.is_empty() && key.starts_with('$') {
                false => map.next_value()?,
                true => match map.next_value()? {
                    Json::String(text) => {
                        while map.next_entry::<IgnoredAny, IgnoredAny>()?.is_some() {}
                        return tagged(&key, &text).map_err(A::Error::custom);
                    }
                    other => Value::deserialize(other).map_err(A::Error::custom)?,
                },
            };
            fields.insert(key, value);
        }
        Ok(Value::Fields(fields))
    }
}

fn tagged(tag: &str, text: &str) -> Result<Value, String> {
    let not_a_number = || format!("{text:?} is not a number");
    Ok(match tag {
        "$int" => Value::Int(text.parse().map_err(|_| not_a_number())?),
        "$float" => Value::Float(text.parse().map_err(|_| not_a_number())?),
        "$literal" => Value::Literal(text.to_owned()),
        "$at" => Value::At(Address::parse(text)),
        "$opaque" => Value::Opaque,
        "$stub" => Value::Callback(text.to_owned()),
        "$stream" => Value::Stream(bytes_of(text)),
        "$made" => Value::Made {
            number: text.trim_start_matches('&').parse().map_err(|_| not_a_number())?,
            by_address: text.starts_with('&'),
        },
        _ => return Err(format!("{tag} is not a kind of value")),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_value_survives_json() {
        let value = Value::List(vec![
            Value::Null,
            Value::Int(u64::MAX.into()),
            Value::Int(i128::MIN),
            Value::Float(-0.0),
            Value::Float(2.0),
            Value::Float(f64::NAN),
            Value::Float(f64::NEG_INFINITY),
            Value::Literal("0x8.1p-3L".into()),
            Value::Text(vec![1, b'"', 0xe9, 0xff]),
            Value::Fields([("key".to_owned(), Value::Opaque)].into()),
            Value::At(Address { base: "a".into(), offset: 1 }),
            Value::Callback("accept".into()),
            Value::Stream(vec![0, 200]),
            Value::Callback("größe_λ".into()),
            Value::Made { number: 2, by_address: true },
            Value::Fields([("$n".into(), Value::Int(1)), ("m".into(), Value::Null)].into()),
        ]);
        let text = serde_json::to_string(&value).unwrap();
        assert_eq!(serde_json::from_str::<Value>(&text).unwrap(), value);
    }
}
