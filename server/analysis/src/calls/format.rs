//! Which arguments the conversions of a `printf` or `scanf` format use as strings.

/// By position among the arguments after a `printf` format, those that are printed as strings.
pub fn printed_strings(mut format: &str) -> Vec<usize> {
    let (mut strings, mut next) = (Vec::new(), 0);
    while let Some((options, conversion)) = next_conversion(&mut format, "") {
        next += options.matches('*').count();
        if matches!(conversion, 's' | 'S') {
            strings.push(position(options).unwrap_or(next));
        }
        next += usize::from(!matches!(conversion, '%' | 'm'));
    }
    strings
}

/// The same for those that a `scanf` format fills with more than one character.
pub fn scanned_strings(mut format: &str) -> Vec<usize> {
    let (mut strings, mut next) = (Vec::new(), 0);
    while let Some((options, conversion)) = next_conversion(&mut format, "m") {
        if conversion == '[' {
            // A bracket that comes first is a member of the set.
            let members = format.strip_prefix('^').unwrap_or(format);
            let end = members.char_indices().skip(1).find(|member| member.1 == ']');
            format = end.map_or("", |end| &members[end.0 + 1..]);
        }
        if conversion == '%' || options.contains('*') {
            continue;
        }
        let has_width = options.rsplit('$').next().is_some_and(|it| it.contains(char::is_numeric));
        let is_text =
            matches!(conversion, 's' | 'S' | '[') || (matches!(conversion, 'c' | 'C') && has_width);
        // With `m` the argument gets a pointer to a new string.
        if is_text && !options.contains('m') {
            strings.push(position(options).unwrap_or(next));
        }
        next += 1;
    }
    strings
}

/// Takes the next conversion off a format, with the options before its letter.
fn next_conversion<'a>(format: &mut &'a str, more_options: &str) -> Option<(&'a str, char)> {
    let rest = format.split_once('%')?.1;
    let is_option = |c| "0123456789$*.-+ #'IhlLqjztZw".contains(c) || more_options.contains(c);
    let mut after = rest.trim_start_matches(is_option).chars();
    let options = &rest[..rest.len() - after.as_str().len()];
    let conversion = after.next()?;
    *format = after.as_str();
    Some((options, conversion))
}

/// The argument that `2$` names.
fn position(options: &str) -> Option<usize> {
    options.split_once('$')?.0.parse::<usize>().ok()?.checked_sub(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_printed_string_is_matched_with_its_argument() {
        for (format, expected) in
            [("%p%s", &[1][..]), ("%%s%m%ls%", &[0]), ("%-*.*s%lld%s", &[2, 4]), ("%2$s%1$p", &[1])]
        {
            assert_eq!(printed_strings(format), expected, "{format}");
        }
    }

    #[test]
    fn a_scanned_string_is_matched_with_its_argument() {
        for (format, expected) in [
            ("%d%s", &[1][..]),
            ("%*s%c%8c%ms", &[1]),
            ("%10[^]%s]%n%[a", &[0, 2]),
            ("%2$c%1$4c", &[0]),
        ] {
            assert_eq!(scanned_strings(format), expected, "{format}");
        }
    }
}
