//! Streams, formatted input and output, and logging.
//!
//! A `FILE` locks itself, except in the `_unlocked` functions, which write it. The three standard
//! streams are hidden state under their own names.

use super::notation::*;
use crate::model::LockMode;
use crate::table::Use;

pub(super) fn add(t: &mut Table) {
    streams(t);
    transfers(t, "", Stream);
    transfers(t, "_unlocked", Out);
    standard_streams(t);
    formats(t);
    checked(t);
    messages(t);
}

fn streams(t: &mut Table) {
    t.row("fopen popen", &[Str, Str]).opens();
    t.row("freopen", &[Str, Str, Out]).returns(Inside(2));
    t.row("fdopen", &[Val, Str]).opens();
    t.row("tmpfile", &[]).opens();
    t.row("fmemopen", &[InN(1), Val, Str]).opens().buffers(RESULT, 0);
    t.row("open_memstream open_wmemstream", &[Out, Out])
        .opens()
        .stores(0, FreshGraph)
        .buffers(RESULT, 0)
        .buffers(RESULT, 1);
    // The write is for the standard streams, which are not allocated.
    t.row("fclose pclose", &[Out]).also(0, Freed).uses_kept(STREAM_BUFFERS);
    t.row("fcloseall", &[]).writes_state("stdin").writes_state("stdout").writes_state("stderr");
    t.row("fwide fseek fseeko ftell ftello rewind setlinebuf getw", &[Stream]);
    t.row("ungetc ungetwc putw _IO_putc", &[Val, Stream]);
    t.row("_IO_getc", &[Stream]);
    t.row("fpurge __fpurge __fsetlocking __uflow __overflow", &[Out]);
    t.row("__fpending __fbufsize __flbf __freading __fwriting __freadable __fwritable", &[In]);
    t.pure("_flushlbf");
    t.row("fgetpos", &[Stream, Out]);
    t.row("fsetpos", &[Stream, In]);
    t.row("setbuf setvbuf setbuffer", &[Stream, Buf]).buffers(0, 1);
    t.row("getline", &[OutDeep, Out, Stream]).stores(0, FRESH);
    t.row("getdelim __getdelim", &[OutDeep, Out, Val, Stream]).stores(0, FRESH);

    for (name, may_fail) in [("flockfile", false), ("ftrylockfile", true)] {
        t.row(name, &[Stream])
            .does(Action::Lock { lock: 0, mode: LockMode::Exclusive, may_fail })
            .returns(if may_fail { Number } else { Zero })
            .with(|model| model.is_recursive = true);
    }
    t.row("funlockfile", &[Stream]).does(Action::Unlock { lock: 0 });

    t.own_buffer_if_null("tmpnam");
    t.row("tmpnam_r", &[Buf]).returns(Inside(0));
    t.row("tempnam", &[Str, Str]).returns(FRESH);
    t.variants("64", "fopen freopen tmpfile fseeko ftello fgetpos fsetpos");
}

/// The functions that come with and without the stream's lock.
fn transfers(t: &mut Table, suffix: &str, stream: Use) {
    let suffix = &[suffix];
    t.suffixed("fgetc getc fgetwc getwc fflush clearerr", suffix, &[stream]);
    t.suffixed("fputc putc fputwc putwc", suffix, &[Val, stream]);
    t.suffixed("fgets", suffix, &[OutN(1), Val, stream]).returns(Inside(0));
    t.suffixed("fgetws", suffix, &[Buf, Val, stream]).returns(Inside(0));
    t.suffixed("fputs fputws", suffix, &[Str, stream]);
    t.suffixed("fwrite", suffix, &[InEach(1, 2), Val, Val, stream]).sends(0, DESCRIPTORS);
    t.suffixed("fread", suffix, &[OutEach(1, 2), Val, Val, stream]).receives(0, DESCRIPTORS);
}

fn standard_streams(t: &mut Table) {
    t.row("feof ferror fileno", &[Stream]);
    t.row("feof_unlocked ferror_unlocked fileno_unlocked", &[In]);
    t.row("getchar getwchar", &[]).uses_stream("stdin");
    t.row("putchar putwchar", &[]).uses_stream("stdout");
    t.row("getchar_unlocked getwchar_unlocked", &[]).writes_state("stdin");
    t.row("putchar_unlocked putwchar_unlocked", &[]).writes_state("stdout");
    t.row("gets", &[Buf]).uses_stream("stdin").returns(Inside(0));
    t.row("puts", &[Str]).uses_stream("stdout");
}

fn formats(t: &mut Table) {
    t.row("printf wprintf", &[Printed]).uses_stream("stdout");
    t.row("fprintf fwprintf", &[Stream, Printed]);
    t.row("dprintf", &[Val, Printed]);
    t.row("sprintf", &[Buf, Printed]);
    t.row("snprintf", &[OutN(1), Val, Printed]);
    t.row("swprintf", &[Buf, Val, Printed]);
    t.row("strfmon", &[OutN(1), Val, Str]);
    t.row("strfmon_l", &[OutN(1), Val, In, Str]);
    t.row("asprintf __asprintf", &[Out, Printed]).stores(0, FRESH);
    t.row("vprintf vwprintf", &[Str, InList]).uses_stream("stdout");
    t.row("vfprintf vfwprintf", &[Stream, Str, InList]);
    t.row("vdprintf", &[Val, Str, InList]);
    t.row("vsprintf", &[Buf, Str, InList]);
    t.row("vsnprintf", &[OutN(1), Val, Str, InList]);
    t.row("vswprintf", &[Buf, Val, Str, InList]);
    t.row("vasprintf", &[Out, Str, InList]).stores(0, FRESH);

    t.row("scanf wscanf", &[Str, Scanned]).uses_stream("stdin");
    t.row("fscanf fwscanf", &[Stream, Str, Scanned]);
    t.row("sscanf swscanf", &[Str, Str, Scanned]);
    t.row("vscanf vwscanf", &[Str, OutList]).uses_stream("stdin");
    t.row("vfscanf vfwscanf", &[Stream, Str, OutList]);
    t.row("vsscanf vswscanf", &[Str, Str, OutList]);
}

/// The `_FORTIFY_SOURCE` functions whose extra arguments come before others that matter.
fn checked(t: &mut Table) {
    t.row("__printf_chk __wprintf_chk", &[Val, Printed]).uses_stream("stdout");
    t.row("__fprintf_chk __fwprintf_chk", &[Stream, Val, Printed]);
    t.row("__dprintf_chk __syslog_chk", &[Val, Val, Printed]);
    t.row("__sprintf_chk", &[Buf, Val, Val, Printed]);
    t.row("__snprintf_chk", &[OutN(1), Val, Val, Val, Printed]);
    t.row("__swprintf_chk", &[Buf, Val, Val, Val, Printed]);
    t.row("__asprintf_chk", &[Out, Val, Printed]).stores(0, FRESH);
    t.row("__vprintf_chk __vwprintf_chk", &[Val, Str, InList]).uses_stream("stdout");
    t.row("__vfprintf_chk __vfwprintf_chk", &[Stream, Val, Str, InList]);
    t.row("__vdprintf_chk __vsyslog_chk", &[Val, Val, Str, InList]);
    t.row("__vsprintf_chk", &[Buf, Val, Val, Str, InList]);
    t.row("__vsnprintf_chk", &[OutN(1), Val, Val, Val, Str, InList]);
    t.row("__vswprintf_chk", &[Buf, Val, Val, Val, Str, InList]);
    t.row("__vasprintf_chk", &[Out, Val, Str, InList]).stores(0, FRESH);
    for (suffix, stream) in [("_chk", Stream), ("_unlocked_chk", Out)] {
        t.suffixed("__fgets", &[suffix], &[OutN(2), Val, Val, stream]).returns(Inside(0));
        t.suffixed("__fgetws", &[suffix], &[Buf, Val, Val, stream]).returns(Inside(0));
        t.suffixed("__fread", &[suffix], &[OutEach(2, 3), Val, Val, Val, stream])
            .receives(0, DESCRIPTORS);
    }
}

fn messages(t: &mut Table) {
    let exit = |unless_zero| Action::ExitProcess { handlers: Some(When::ProcessExit), unless_zero };
    t.row("perror herror", &[Str]).uses_stream("stderr");
    t.row("psignal", &[Val, Str]).uses_stream("stderr");
    t.row("psiginfo", &[In, Str]).uses_stream("stderr");
    t.row("fmtmsg", &[InRest]).uses_stream("stderr");
    t.row("addseverity", &[Val, Str]);
    t.row("warn warnx", &[Printed]).uses_stream("stderr");
    t.row("vwarn vwarnx", &[Str, InList]).uses_stream("stderr");
    t.row("err errx", &[Val, Printed]).uses_stream("stderr").does(exit(None));
    t.row("verr verrx", &[Val, Str, InList]).uses_stream("stderr").does(exit(None));
    t.row("error", &[Val, Val, Printed]).uses_stream("stderr").does(exit(Some(0)));
    t.row("error_at_line", &[Val, Val, Str, Val, Printed])
        .uses_stream("stderr")
        .does(exit(Some(0)));
    t.amend("error error_at_line", |row| row.sets("error_message_count", true));

    // Each message starts with the name that `openlog` was given, which is not copied.
    const NAME: Channel = Channel::shared("openlog");
    t.row("openlog", &[Str]).keeps(0, NAME);
    t.row("syslog", &[Val, Printed]);
    t.row("vsyslog", &[Val, Str, InList]);
    t.amend("syslog vsyslog", |row| row.reads_kept(NAME));
    t.pure("closelog");
    t.row("setlogmask", &[])
        .writes_state("setlogmask")
        .case(0, &[0], |row| row.reads_state("setlogmask"));
}
