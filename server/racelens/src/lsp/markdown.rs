//! Hover as Markdown, in which nothing from the user's files can become a link, an image or HTML.

use racelens_ide::{Hover, Item};

use super::session::Session;
use crate::output::printable;

pub fn hover(hover: &Hover, session: &Session) -> String {
    let sections = hover.sections.iter().map(|section| {
        let heading = match section.heading.split_once(": ") {
            Some((title, rest)) if title.matches('`').count() % 2 == 0 => {
                format!("**{}**: {}", inline(title), inline(rest))
            }
            _ => format!("**{}**", inline(&section.heading)),
        };
        let items = section.items.iter().map(|it| format!("\n- {}", item(it, session)));
        format!("{heading}\n{}", items.collect::<String>())
    });
    sections.map(|it| it.trim_end().to_owned()).collect::<Vec<_>>().join("\n\n")
}

fn item(item: &Item, session: &Session) -> String {
    let link = item.link.as_ref().and_then(|place| {
        let uri = session.uri_of(place.path())?;
        let escape = |uri: String, it: char| uri.replace(it, &format!("%{:02X}", it as u32));
        let uri = "()<> \\".chars().fold(String::from(uri), escape);
        Some(format!(
            "[{}]({uri}#L{},{}): ",
            plain(&place.file_and_line()),
            place.line(),
            place.column()
        ))
    });
    link.unwrap_or_default() + &inline(&item.text)
}

/// Keeps what is between back-quotes as code, and escapes the rest.
fn inline(text: &str) -> String {
    let parts: Vec<_> = text.split('`').collect();
    // Back-quotes that are unpaired or adjacent would be paired differently by a renderer.
    if parts.len() % 2 == 0 || parts.iter().skip(1).rev().skip(1).any(|part| part.is_empty()) {
        return plain(text);
    }
    let render = |(index, part): (usize, &&str)| match index % 2 {
        0 => plain(part),
        _ => format!("`{}`", printable(part)),
    };
    parts.iter().enumerate().map(render).collect()
}

fn plain(text: &str) -> String {
    let mut escaped = String::new();
    let text: Vec<_> = printable(text).chars().collect();
    for (index, &character) in text.iter().enumerate() {
        // Inside a word `_` means nothing, and some clients would show the backslash.
        let is_letter = |at: usize| text.get(at).is_some_and(|it| it.is_alphanumeric());
        let is_in_word =
            character == '_' && is_letter(index.wrapping_sub(1)) && is_letter(index + 1);
        if "\\`*_[]<>&~|#!$".contains(character) && !is_in_word {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::inline;

    #[test]
    fn code_stays_code_and_the_rest_stays_text() {
        assert_eq!(inline("`a[i]->*p` at [x](y)<b>.c"), r"`a[i]->*p` at \[x\](y)\<b\>.c");
        assert_eq!(inline("`a`![x](y)`"), r"\`a\`\!\[x\](y)\`");
        assert_eq!(inline("proto_text.c _x_"), r"proto_text.c \_x\_");
        assert_eq!(inline("`<b>``x`"), r"\`\<b\>\`\`x\`");
        assert_eq!(inline("`a\n\n<b>`"), "`a\u{FFFD}\u{FFFD}<b>`");
    }
}
