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
    t.row("memcmp bcmp timingsafe_bcmp timingsafe_memcmp", &[InN(2), InN(2)]);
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
    t.variants("_l", "strcasecmp strncasecmp strcoll strxfrm");
    t.variants("_l", "wcscasecmp wcsncasecmp wcscoll wcsxfrm");

    // glibc returns constant strings from these, or a buffer of the calling thread.
    t.row("strerror strerror_l strerrorname_np strerrordesc_np", &[]).returns(Private);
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
    t.row("mbrlen __mbrlen", &[Str, Val, Out]);
    t.row("mbrtowc mbrtoc8 mbrtoc16 mbrtoc32", &[Out, Str, Val, Out]);
    t.row("wcrtomb c8rtomb c16rtomb c32rtomb", &[Buf, Val, Out]);
    t.row("mbsrtowcs wcsrtombs", &[Buf, Cursor, Val, Out]);
    t.row("mbsnrtowcs wcsnrtombs", &[Buf, Cursor, Val, Val, Out]);
    t.row("iconv_open", &[Str, Str]).returns(FRESH);
    t.row("iconv", &[Whole, Cursor, Out, OutDeep, Out]);
    t.row("iconv_close", &[Freed]);
    t.pure("btowc wctob wcwidth __ctype_get_mb_cur_max");
}

fn characters(t: &mut Table) {
    let classes = "isalnum isalpha isblank iscntrl isdigit isgraph islower isprint ispunct isspace
                   isupper isxdigit tolower toupper iswalnum iswalpha iswblank iswcntrl iswdigit
                   iswgraph iswlower iswprint iswpunct iswspace iswupper iswxdigit iswctype
                   towlower towupper towctrans";
    t.suffixed(classes, &["", "_l"], &[]);
    t.pure("isascii toascii isctype _tolower _toupper");
    t.row("wctype wctype_l", &[Str]);
    t.row("wctrans wctrans_l", &[Str]).returns(Private);
    t.row("__ctype_b_loc __ctype_tolower_loc __ctype_toupper_loc", &[]).returns(Private);

    t.row("setlocale", &[Val, Str])
        .writes_state(LOCALE)
        .case(1, &[0], |row| row.reads_state(LOCALE))
        .returns(Private);
    t.row("localeconv", &[]).returns_state("localeconv");
    t.row("nl_langinfo", &[]).reads_state(LOCALE).returns(Private);
    t.row("newlocale", &[Val, Str]).returns(Private);
    t.row("duplocale uselocale nl_langinfo_l", &[]).returns(Private);
    t.pure("freelocale");
    // A message with no translation is returned as it is.
    t.row("gettext", &[Str]).returns(Inside(0));
    t.row("dgettext dcgettext", &[Str, Str]).returns(Inside(1));
    t.row("ngettext dngettext dcngettext", &[InRest]).returns(Unknown);
    t.row("textdomain bindtextdomain bind_textdomain_codeset", &[InRest]).returns(Private);
}

fn patterns(t: &mut Table) {
    t.row("regcomp", &[Out, Str]).stores(0, Private);
    t.row("regexec", &[In, Str, Val, Buf]);
    t.row("regerror", &[Val, In, OutN(3)]);
    t.row("regfree", &[Out]);
    t.row("globfree wordfree", &[OutDeep]);
    t.row("fnmatch", &[Str, Str]);
    t.row("glob", &[Str, Val, Val, Out]).stores(3, FreshGraph).calls(
        2,
        &[Passed::Private, Passed::Number],
        When::DuringCall,
    );
    t.row("wordexp", &[Str, Out]).stores(1, FreshGraph);
    t.variants("64", "glob globfree");
}
