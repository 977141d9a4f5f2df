//! Puts what the analysis knows into the user's words.

mod access;
mod arrival;
mod causes;
mod expression;
mod locks;
mod names;
mod remedies;

pub use locks::LockNames;

use crate::{Piece, Text};

impl From<&str> for Text {
    fn from(words: &str) -> Self {
        Self(vec![Piece::Words(words.to_owned())])
    }
}

impl From<String> for Text {
    fn from(words: String) -> Self {
        Self(vec![Piece::Words(words)])
    }
}

impl From<Piece> for Text {
    fn from(piece: Piece) -> Self {
        Self(vec![piece])
    }
}

impl Text {
    pub(crate) fn code(code: impl std::fmt::Display) -> Self {
        format!("`{code}`").into()
    }

    pub(crate) fn then(mut self, more: impl Into<Self>) -> Self {
        for piece in more.into().0 {
            match (self.0.last_mut(), piece) {
                (Some(Piece::Words(words)), Piece::Words(more)) => *words += &more,
                (_, piece) => self.0.push(piece),
            }
        }
        self
    }

    pub(crate) fn list(items: impl IntoIterator<Item = Self>, separator: &str) -> Self {
        items.into_iter().reduce(|list, item| list.then(separator).then(item)).unwrap_or_default()
    }
}
