//! Clocks, calendars, sleeping and timers.

use super::notation::*;

pub(super) fn add(t: &mut Table) {
    t.pure("clock difftime dysize tzset sleep usleep pause alarm ualarm");
    t.row("time times ftime timespec_get timespec_getres", &[Out]);
    t.row("gettimeofday", &[Out, Buf]);
    t.row("settimeofday", &[In, In]);
    t.row("clock_gettime clock_getres clock_getcpuclockid", &[Val, Out]);
    t.row("adjtimex ntp_adjtime ntp_gettime ntp_gettimex", &[Out]);
    t.row("clock_adjtime", &[Val, Out]);
    t.row("clock_settime", &[Val, In]);
    t.row("nanosleep adjtime", &[In, Out]);
    t.row("clock_nanosleep", &[Val, Val, In, Out]);

    // C lets any of these four overwrite the result of any other.
    t.row("localtime gmtime asctime ctime", &[In]).returns_state("localtime");
    t.row("getdate", &[Str]).returns_state("getdate").sets("getdate_err", true);
    t.row("getdate_r", &[Str, Out]).stores(1, Private);
    t.row("localtime_r gmtime_r", &[In, Out]).stores(1, Private).returns(Inside(1));
    t.row("asctime_r ctime_r", &[In, Buf]).returns(Inside(1));
    t.row("mktime timegm timelocal", &[Out]).stores(0, Private);
    t.row("strftime", &[OutN(1), Val, Str, In]);
    t.row("wcsftime", &[Buf, Val, Str, In]);
    t.row("strptime", &[Str, Str, Out]).returns(Inside(0));
    t.with_locale(4, "strftime wcsftime");
    t.with_locale(3, "strptime");

    t.pure("timer_delete timer_getoverrun timerfd_create");
    t.row("getitimer timer_gettime timerfd_gettime", &[Val, Out]);
    t.row("setitimer", &[Val, In, Out]);
    t.row("timer_settime timerfd_settime", &[Val, Val, In, Out]);
}
