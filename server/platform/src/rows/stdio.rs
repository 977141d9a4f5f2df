//! Streams, formatted input and output, and logging.
//!
//! A `FILE` locks itself, so no row accesses one. Formats are not read: every pointer that follows
//! one counts as a string. Lowering adds the write of a `%n`.

use super::notation::*;

pub(super) fn add(t: &mut Table) {
    streams(t);
    transfers(t);
    formats(t);
    checked(t);
    messages(t);
}

fn streams(t: &mut Table) {
    t.row("fopen popen", &[Str, Str]).returns(Private);
    t.row("freopen", &[Str, Str]).returns(Private);
    t.row("fdopen", &[Val, Str]).returns(Private);
    t.row("tmpfile", &[]).returns(Private);
    t.pure(
        "fclose pclose fcloseall fflush fpurge __fpurge feof ferror clearerr fileno fwide
         fseek fseeko ftell ftello rewind setlinebuf flockfile ftrylockfile funlockfile
         __fsetlocking __fpending __fbufsize __flbf __freading __fwriting __freadable __fwritable",
    );
    t.row("fgetpos", &[Val, Out]);
    t.row("fsetpos", &[Val, In]);
    t.row("setbuf setvbuf setbuffer", &[Val, Buf]);
    t.row("tmpnam", &[Buf]).writes_state("tmpnam").returns(Unknown);
    t.row("tmpnam_r", &[Buf]).returns(Inside(0));
    t.row("tempnam", &[Str, Str]).returns(FRESH);
    t.variants("64", "fopen freopen tmpfile fseeko ftello fgetpos fsetpos");
}

fn transfers(t: &mut Table) {
    t.pure(
        "fgetc getc getchar ungetc fputc putc putchar getw putw __uflow __overflow _IO_getc _IO_putc
         fgetwc getwc getwchar ungetwc fputwc putwc putwchar",
    );
    t.row("fgets", &[OutN(1)]).returns(Inside(0));
    t.row("gets fgetws", &[Buf]).returns(Inside(0));
    t.row("fputs puts fputws", &[Str]);
    t.row("fwrite", &[Str]).sends(0, DESCRIPTORS);
    t.row("fread", &[Buf]).receives(0, DESCRIPTORS);
    t.row("getline getdelim __getdelim", &[OutDeep, Out]).stores(0, FRESH);
    t.variants(
        "_unlocked",
        "fgetc getc getchar fputc putc putchar fgets fputs fread fwrite fflush feof ferror clearerr
         fileno fgetwc getwc getwchar fputwc putwc putwchar fgetws fputws",
    );
}

fn formats(t: &mut Table) {
    t.row("printf wprintf", &[Printed]);
    t.row("fprintf fwprintf dprintf", &[Val, Printed]);
    t.row("sprintf", &[Buf, Printed]);
    t.row("snprintf", &[OutN(1), Val, Printed]);
    t.row("swprintf strfmon", &[Buf, Val, Printed]);
    t.row("asprintf __asprintf", &[Out, Printed]).stores(0, FRESH);
    t.row("vprintf vwprintf", &[Str, InList]);
    t.row("vfprintf vfwprintf vdprintf", &[Val, Str, InList]);
    t.row("vsprintf", &[Buf, Str, InList]);
    t.row("vsnprintf", &[OutN(1), Val, Str, InList]);
    t.row("vswprintf", &[Buf, Val, Str, InList]);
    t.row("vasprintf", &[Out, Str, InList]).stores(0, FRESH);

    t.row("scanf wscanf", &[Str, Scanned]);
    t.row("fscanf fwscanf", &[Val, Str, Scanned]);
    t.row("sscanf swscanf", &[Str, Str, Scanned]);
    t.row("vscanf vwscanf", &[Str, OutList]);
    t.row("vfscanf vfwscanf", &[Val, Str, OutList]);
    t.row("vsscanf vswscanf", &[Str, Str, OutList]);
}

/// The `_FORTIFY_SOURCE` functions whose extra arguments come before others that matter.
fn checked(t: &mut Table) {
    t.row("__printf_chk __wprintf_chk", &[Val, Printed]);
    t.row("__fprintf_chk __fwprintf_chk __dprintf_chk __syslog_chk", &[Val, Val, Printed]);
    t.row("__sprintf_chk", &[Buf, Val, Val, Printed]);
    t.row("__snprintf_chk", &[OutN(1), Val, Val, Val, Printed]);
    t.row("__swprintf_chk", &[Buf, Val, Val, Val, Printed]);
    t.row("__asprintf_chk", &[Out, Val, Printed]).stores(0, FRESH);
    t.row("__vprintf_chk __vwprintf_chk", &[Val, Str, InList]);
    t.row("__vfprintf_chk __vfwprintf_chk __vdprintf_chk __vsyslog_chk", &[Val, Val, Str, InList]);
    t.row("__vsprintf_chk", &[Buf, Val, Val, Str, InList]);
    t.row("__vsnprintf_chk", &[OutN(1), Val, Val, Val, Str, InList]);
    t.row("__vswprintf_chk", &[Buf, Val, Val, Val, Str, InList]);
    t.row("__vasprintf_chk", &[Out, Val, Str, InList]).stores(0, FRESH);
    t.row("__fgets_chk __fgets_unlocked_chk", &[OutN(2)]).returns(Inside(0));
}

fn messages(t: &mut Table) {
    let exit = || Action::ExitProcess { handlers: Some(When::ProcessExit), unless_zero: None };
    t.row("perror herror openlog", &[Str]);
    t.row("psignal", &[Val, Str]);
    t.row("psiginfo", &[In, Str]);
    t.row("warn warnx", &[Printed]);
    t.row("vwarn vwarnx", &[Str, InList]);
    t.row("err errx", &[Val, Printed]).does(exit());
    t.row("verr verrx", &[Val, Str, InList]).does(exit());
    t.row("error error_at_line", &[Val, Val, Printed]);
    t.row("syslog", &[Val, Printed]);
    t.row("vsyslog", &[Val, Str, InList]);
    t.pure("closelog setlogmask");
}
