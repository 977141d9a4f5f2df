//! Blocks of memory, narrow and wide strings, character classes, locales and patterns.

use super::notation::*;

pub(super) fn add(t: &mut Table) {
    blocks(t);
    strings(t);
    tokens(t);
    multibyte(t);
    characters(t);
    patterns(t);
}

fn blocks(t: &mut Table) {
    t.row("memcpy memmove", &[OutN(2), InN(2)]).copies(0, 1, Some(2)).returns(Argument(0));
    t.row("mempcpy __mempcpy", &[OutN(2), InN(2)]).copies(0, 1, Some(2)).returns(Inside(0));
    t.row("memccpy", &[OutN(3), InN(3)]).copies(0, 1, Some(3)).returns(Inside(0));
    t.row("bcopy", &[InN(2), OutN(2)]).copies(1, 0, Some(2));
    t.row("swab", &[InN(2), OutN(2)]);
    t.row("memset memset_explicit", &[OutN(2)]).fills_with(1).returns(Argument(0));
    t.row("bzero explicit_bzero", &[OutN(1)]);
    t.row("memfrob", &[OutN(1)]).returns(Argument(0));
    t.row("memcmp __memcmpeq bcmp timingsafe_bcmp timingsafe_memcmp", &[InN(2), InN(2)]);
    t.row("memchr memrchr", &[InN(2)]).returns(Inside(0));
    t.row("memmem", &[InN(1), Val, InN(3)]).returns(Inside(0));
}

fn strings(t: &mut Table) {
    t.row("strlen strnlen wcslen wcsnlen wcswidth", &[Str]);
    t.row(
        "strcmp strncmp strcasecmp strncasecmp strcoll strverscmp strspn strcspn
         wcscmp wcsncmp wcscasecmp wcsncasecmp wcscoll wcsspn wcscspn wmemcmp",
        &[Str, Str],
    );
    t.row("strchr strrchr strchrnul index rindex rawmemchr basename", &[Str]).returns(Inside(0));
    t.row("wcschr wcsrchr wcschrnul wmemchr", &[Str]).returns(Inside(0));
    t.row("strstr strcasestr strnstr strpbrk wcsstr wcswcs wcspbrk", &[Str, Str])
        .returns(Inside(0));
    t.row("strcpy strcat strncat", &[Buf, Str]).returns(Argument(0));
    t.row("wcscpy wcsncpy wcscat wcsncat wmemcpy wmemmove", &[Buf, Str]).returns(Argument(0));
    t.row("stpcpy __stpcpy wcpcpy wcpncpy wmempcpy", &[Buf, Str]).returns(Inside(0));
    t.row("strncpy", &[OutN(2), Str]).returns(Argument(0));
    t.row("stpncpy __stpncpy", &[OutN(2), Str]).returns(Inside(0));
    t.row("strlcpy strlcat strxfrm", &[OutN(2), Str]);
    t.row("wcslcpy wcslcat wcsxfrm", &[Buf, Str]);
    t.row("wmemset", &[Buf]).fills_with(1).returns(Argument(0));
    t.row("strfry", &[Buf]).returns(Argument(0));
    t.row("strdup strndup __strdup __strndup wcsdup", &[Str]).returns(FRESH);
    t.row("dirname __xpg_basename", &[Buf]).returns(Inside(0));
    t.with_locale(2, "strcasecmp strcoll wcscasecmp wcscoll");
    t.with_locale(3, "strncasecmp strxfrm wcsncasecmp wcsxfrm");

    // glibc returns constant strings from these, or a buffer of the calling thread.
    t.row("strerror strerrorname_np strerrordesc_np", &[]).returns(Private);
    t.with_locale(1, "strerror");
    t.row("strsignal sigabbrev_np sigdescr_np", &[]).returns(Private);
    t.row("strerror_r", &[Val, OutN(2)]).returns(Inside(1));
    t.row("__xpg_strerror_r", &[Val, OutN(2)]);
    t.row("__errno_location", &[]).returns(ThreadLocal("errno"));
    t.row("__h_errno_location", &[]).returns(ThreadLocal("h_errno"));
}

fn tokens(t: &mut Table) {
    const STRTOK: Channel = Channel::shared("strtok");
    t.row("strtok", &[Buf, Str])
        .writes_state("strtok")
        .keeps(0, STRTOK)
        .writes_kept(STRTOK)
        .returns(Kept(STRTOK));

    t.row("strtok_r __strtok_r wcstok", &[Buf, Str, OutDeep])
        .stores(2, Inside(0))
        .returns(StoredAt(2));
    t.row("strsep", &[OutDeep, Str]).returns(StoredAt(0));
    t.row("getsubopt", &[OutDeep, InDeep, Out]).copies(2, 0, None);
}

fn multibyte(t: &mut Table) {
    t.row("mblen", &[Str]).writes_state("mblen");
    t.row("mbtowc", &[Out, Str]).writes_state("mbtowc");
    t.row("wctomb", &[Buf]).writes_state("wctomb");
    t.row("mbstowcs wcstombs", &[Buf, Str]);
    t.row("mbsinit", &[In]);
    t.row("mbrlen __mbrlen", &[Str, Val, Out]).state_if_null(2, "mbrlen");
    // Given no shift state, each of these has one of its own.
    for (names, uses) in [
        ("mbrtowc mbrtoc8 mbrtoc16 mbrtoc32", &[Out, Str, Val, Out][..]),
        ("wcrtomb c8rtomb c16rtomb c32rtomb", &[Buf, Val, Out]),
        ("mbsrtowcs wcsrtombs", &[Buf, Cursor, Val, Out]),
        ("mbsnrtowcs wcsnrtombs", &[Buf, Cursor, Val, Val, Out]),
    ] {
        for name in names.split_whitespace() {
            t.row(name, uses).state_if_null(uses.len() as u8 - 1, name);
        }
    }
    t.row("iconv_open", &[Str, Str]).returns(FRESH);
    t.row("iconv", &[Whole, Cursor, Out, OutDeep, Out]);
    t.row("iconv_close", &[Freed]);
    t.pure("btowc wctob wcwidth __ctype_get_mb_cur_max");
}

fn characters(t: &mut Table) {
    let classes = "isalnum isalpha isblank iscntrl isdigit isgraph islower isprint ispunct isspace
                   isupper isxdigit tolower toupper iswalnum iswalpha iswblank iswcntrl iswdigit
                   iswgraph iswlower iswprint iswpunct iswspace iswupper iswxdigit
                   towlower towupper";
    t.pure(classes);
    t.with_locale(1, classes);
    t.pure("iswctype towctrans");
    t.with_locale(2, "iswctype towctrans");
    t.pure("isascii toascii isctype _tolower _toupper");
    t.row("wctype", &[Str]);
    t.row("wctrans", &[Str]).returns(Private);
    t.with_locale(1, "wctype wctrans");
    t.row("__tolower_l __toupper_l", &[Val, In]);
    t.row("__ctype_b_loc __ctype_tolower_loc __ctype_toupper_loc", &[]).returns(Private);

    t.row("setlocale", &[Val, Str])
        .writes_state(LOCALE)
        .case(1, &[0], |row| row.reads_state(LOCALE))
        .returns(Private);
    t.row("localeconv", &[]).returns_state("localeconv");
    t.row("nl_langinfo", &[]).reads_state(LOCALE).returns(Private);
    t.row("nl_langinfo_l", &[Val, In]).returns(Private);
    t.row("newlocale", &[Val, Str, Freed]).returns(FRESH).stores(RESULT, Private);
    t.row("duplocale", &[In]).returns(FRESH).stores(RESULT, Private);
    const CURRENT: Channel = Channel::per_thread("uselocale");
    t.row("uselocale", &[In]).keeps(0, CURRENT).returns(Kept(CURRENT));
    t.row("freelocale", &[Freed]);
    // A message with no translation is returned as it is.
    t.row("gettext", &[Str]).returns(Inside(0));
    t.row("dgettext dcgettext __dgettext __dcgettext", &[Str, Str]).returns(Inside(1));
    const PLURALS: Channel = Channel::shared("ngettext");
    for (names, first) in [("ngettext", 0), ("dngettext dcngettext", 1)] {
        t.row(names, &[InRest])
            .keeps(first, PLURALS)
            .keeps(first + 1, PLURALS)
            .returns(Kept(PLURALS));
    }
    t.row("catopen", &[Str]).returns(FRESH);
    t.row("catgets", &[Str]).returns(Inside(3));
    t.row("catclose", &[Freed]);
    t.row("textdomain bindtextdomain bind_textdomain_codeset", &[InRest]).returns(Private);
}

fn patterns(t: &mut Table) {
    t.row("regcomp", &[Out, Str]).stores(0, Private);
    t.row("regexec", &[In, Str, Val, Buf]);
    t.row("regerror", &[Val, In, OutN(3)]);
    t.row("regfree", &[Out]);
    t.row("re_comp", &[Str]).writes_state("re_comp").returns(Private);
    t.row("re_exec", &[Str]).writes_state("re_comp");
    t.row("re_set_syntax", &[]).sets("re_syntax_options", false);
    t.row("re_compile_pattern", &[InN(1), Val, Out]).stores(2, Private).returns(Private);
    t.row("re_compile_fastmap", &[OutDeep]);
    t.row("re_search", &[Out, InN(2), Val, Val, Val, OutDeep]).stores(5, FRESH);
    t.row("re_match", &[Out, InN(2), Val, Val, OutDeep]).stores(4, FRESH);
    t.row("glob_pattern_p", &[Str]);
    t.row("globfree wordfree", &[OutDeep]);
    t.row("fnmatch", &[Str, Str]);
    // With `GLOB_ALTDIRFUNC` the result also holds the functions that read directories.
    t.row("glob", &[Str, Val, Val, Out])
        .stores(3, FreshGraph)
        .calls(2, &[Passed::Private, Passed::Number], When::DuringCall)
        .also_calls(Routine::StoredIn(3), &[Passed::HoldingUnknown; 2], When::DuringCall);
    t.row("wordexp", &[Str, Out]).stores(1, FreshGraph);
    t.variants("64", "glob globfree");
}
