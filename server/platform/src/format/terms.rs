//! The small terms of a model: arguments, accesses, values and routines.

use internment::Intern;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Value as Toml;

use crate::model::*;

/// Rows hold their names for ever, and an editor reads the same settings many times.
pub fn lasting(text: &str) -> &'static str {
    Intern::<str>::from(text).as_ref()
}

/// The store that each thread has to itself.
const PER_THREAD: &str = "thread";

/// Keeping a pointer in a store does not itself share it.
pub fn store(name: &str) -> Channel {
    let per_thread = name == PER_THREAD;
    Channel { name: lasting(name), per_thread, is_carried: !per_thread }
}

/// One item, or a list of them.
pub struct Many<T>(pub Vec<T>);

impl<T> Default for Many<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Many<T> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let items = match Toml::deserialize(deserializer)? {
            Toml::Array(items) => items,
            item => vec![item],
        };
        let items: Result<_, _> = items.into_iter().map(T::deserialize).collect();
        items.map(Self).map_err(|error| serde::de::Error::custom(error.message()))
    }
}

/// Counted from 0. The user counts from 1, as in GCC's attributes.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "i64")]
pub struct Argument(pub u8);

impl TryFrom<i64> for Argument {
    type Error = String;

    fn try_from(position: i64) -> Result<Self, String> {
        let index = u8::try_from(position).ok().and_then(|position| position.checked_sub(1));
        index.map(Self).ok_or_else(|| format!("arguments count from 1 to 255, so not {position}"))
    }
}

fn index(text: &str) -> Option<u8> {
    text.parse::<u8>().ok()?.checked_sub(1)
}

/// Reads `1->name`.
fn field(text: &str) -> Option<(u8, &'static str)> {
    let (argument, name) = text.split_once("->")?;
    Some((index(argument)?, lasting(name)))
}

/// Reads a term that is an argument's number, or a text such as the `examples`.
fn term<T>(
    value: Toml,
    examples: &str,
    from_argument: impl FnOnce(u8) -> T,
    from_text: impl FnOnce(&str) -> Option<T>,
) -> Result<T, String> {
    if let Toml::Integer(position) = value {
        return Argument::try_from(position).map(|it| from_argument(it.0));
    }
    let parsed = value.as_str().and_then(from_text);
    parsed.ok_or_else(|| format!("expected an argument's number or {examples}, not {value}"))
}

/// An argument, or the call's [`RESULT`].
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Toml")]
pub struct Operand(pub u8);

impl TryFrom<Toml> for Operand {
    type Error = String;

    fn try_from(value: Toml) -> Result<Self, String> {
        term(value, "\"result\"", Self, |text| (text == "result").then_some(Self(RESULT)))
    }
}

/// Memory that is reached from an argument, or from what a store holds.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Toml")]
pub enum Place {
    Through { argument: u8, and_later: bool, extent: Extent },
    Kept(Channel),
    State(Intern<str>),
}

impl TryFrom<Toml> for Place {
    type Error = String;

    fn try_from(value: Toml) -> Result<Self, String> {
        let through = |argument, extent| Self::Through { argument, and_later: false, extent };
        let from_text = |text: &str| {
            Some(if let Some(name) = text.strip_prefix("kept ") {
                Self::Kept(store(name))
            } else if let Some(name) = text.strip_prefix("state ") {
                Self::State(name.into())
            } else if let Some((argument, field)) = text.split_once("->") {
                let (name, is_array) = (lasting(field), !argument.starts_with('*'));
                let argument = argument.strip_prefix('*').unwrap_or(argument);
                through(index(argument)?, Extent::Field { name, is_array })
            } else if let Some(argument) = text.strip_prefix("**") {
                through(index(argument)?, Extent::Indirect)
            } else if let Some(argument) = text.strip_prefix('*') {
                through(index(argument)?, Extent::Pointee)
            } else if let Some(argument) = text.strip_suffix("...") {
                Self::Through { argument: index(argument)?, and_later: true, extent: Extent::Array }
            } else {
                let (argument, size) = text.strip_suffix(']')?.split_once('[')?;
                let extent = match size.split_once('*') {
                    Some((size, count)) => {
                        Extent::Elements { size: index(size)?, count: index(count)? }
                    }
                    None => Extent::Bytes(index(size)?),
                };
                through(index(argument)?, extent)
            })
        };
        let examples = r#"a place such as "*1", "1[2]" or "1->field""#;
        term(value, examples, |argument| through(argument, Extent::Array), from_text)
    }
}

/// What a function returns or stores.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Toml")]
pub struct Value(pub Returns);

impl TryFrom<Toml> for Value {
    type Error = String;

    fn try_from(value: Toml) -> Result<Self, String> {
        let from_text = |text: &str| {
            let (word, rest) = text.split_once(' ').unwrap_or((text, ""));
            Some(match (word, rest) {
                ("number", "") => Returns::Number,
                ("zero", "") => Returns::Zero,
                ("unknown", "") => Returns::Unknown,
                ("private", "") => Returns::Private,
                ("state", "") => Returns::Hidden,
                ("graph", "") => Returns::FreshGraph,
                ("new" | "zeroed", size) => {
                    let size = if size.is_empty() { None } else { Some(index(size)?) };
                    Returns::Fresh { size: [size, None], zeroed: word == "zeroed" }
                }
                ("inside", argument) => Returns::Inside(index(argument)?),
                ("resized", argument) => Returns::Resized { from: index(argument)? },
                ("kept", name) if !name.is_empty() => Returns::Kept(store(name)),
                _ => match field(text) {
                    Some((argument, name)) => Returns::Field(argument, name),
                    None => Returns::StoredAt(index(text.strip_prefix('*')?)?),
                },
            })
        };
        let examples = r#"a value such as "new", "private" or "inside 1""#;
        term(value, examples, Returns::Argument, from_text).map(Self)
    }
}

/// What a callback is given.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Toml")]
pub struct Given(pub Passed);

impl TryFrom<Toml> for Given {
    type Error = String;

    fn try_from(value: Toml) -> Result<Self, String> {
        let from_text = |text: &str| {
            Some(match text.split_once(' ').unwrap_or((text, "")) {
                ("number", "") => Passed::Number,
                ("private", "") => Passed::Private,
                ("unknown", "") => Passed::Unknown,
                ("result", "") => Passed::Argument(RESULT),
                ("inside", argument) => Passed::Inside(index(argument)?),
                ("kept", name) if !name.is_empty() => Passed::Kept(store(name)),
                ("holding", name) if !name.is_empty() => Passed::Holding(store(name)),
                _ => return None,
            })
        };
        let examples = r#"a value such as "number", "private" or "kept NAME""#;
        term(value, examples, Passed::Argument, from_text).map(Self)
    }
}

/// Where a callback is found.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Toml")]
pub struct Function(pub Routine);

impl TryFrom<Toml> for Function {
    type Error = String;

    fn try_from(value: Toml) -> Result<Self, String> {
        let from_text = |text: &str| {
            Some(if let Some(name) = text.strip_prefix("kept ") {
                Routine::Kept(store(name))
            } else if let Some(name) = text.strip_prefix("variable ") {
                Routine::Variable(lasting(name))
            } else if let Some((argument, name)) = field(text) {
                Routine::Field(argument, name)
            } else {
                Routine::StoredIn(index(text.strip_prefix('*')?)?)
            })
        };
        term(value, r#"a routine such as "*1" or "1->field""#, Routine::Argument, from_text)
            .map(Self)
    }
}
