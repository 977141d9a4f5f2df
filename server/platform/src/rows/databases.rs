//! The system's databases: users, hosts, services, log-ins and mounts.
//!
//! The plain functions return an entry that the next call overwrites, and walk with one position
//! for the whole process. The `_r` functions fill the caller's entry, but share that position.

use super::notation::*;

pub(super) fn add(t: &mut Table) {
    users(t);
    hosts(t);
    logins(t);
    tables(t);
}

fn users(t: &mut Table) {
    t.look_ups("getpwnam getgrnam getspnam sgetspent getaliasbyname", &[Str]);
    t.look_ups("getpwuid getgrgid", &[Val]);
    t.look_ups("fgetpwent fgetgrent fgetspent", &[Stream]);
    for (next, controls) in [
        ("getpwent", "setpwent endpwent"),
        ("getgrent", "setgrent endgrent"),
        ("getspent", "setspent endspent"),
        ("getaliasent", "setaliasent endaliasent"),
    ] {
        t.enumeration(next, controls);
        t.reentrant(&format!("{next}_r"), &[]).writes_state(next);
    }
    t.enumeration("getusershell", "setusershell endusershell");
    t.row("putpwent putgrent putspent", &[InDeep, Stream]);
    t.row("getpw", &[Val, Buf]);
    t.row("initgroups", &[Str]);
    t.row("getgrouplist", &[Str, Val, Buf, Out]);
    t.pure("lckpwdf ulckpwdf");
}

fn hosts(t: &mut Table) {
    t.look_ups("getservbyname", &[Str, Str]);
    t.look_ups("getservbyport", &[Val, Str]);
    t.look_ups("getprotobyname getrpcbyname", &[Str]);
    t.look_ups("getprotobynumber getrpcbynumber", &[Val]);
    for (next, controls) in [
        ("getservent", "setservent endservent"),
        ("getprotoent", "setprotoent endprotoent"),
        ("getrpcent", "setrpcent endrpcent"),
    ] {
        t.enumeration(next, controls);
        t.reentrant(&format!("{next}_r"), &[]).writes_state(next);
    }

    // The `_r` functions of these also store an `h_errno`.
    t.row("gethostbyname gethostbyname2", &[Str]).returns_state("gethostbyname");
    t.row("gethostbyaddr", &[InN(1)]).returns_state("gethostbyaddr");
    t.row("getnetbyname", &[Str]).returns_state("getnetbyname");
    t.row("getnetbyaddr", &[]).returns_state("getnetbyaddr");
    t.enumeration("gethostent", "sethostent endhostent");
    t.enumeration("getnetent", "setnetent endnetent");
    t.reentrant("gethostbyname_r getnetbyname_r", &[Str]).also(5, Out);
    t.reentrant("gethostbyname2_r", &[Str, Val]).also(6, Out);
    t.reentrant("gethostbyaddr_r", &[InN(1), Val, Val]).also(7, Out);
    t.reentrant("getnetbyaddr_r", &[Val, Val]).also(6, Out);
    t.reentrant("gethostent_r", &[]).also(4, Out).writes_state("gethostent");
    t.reentrant("getnetent_r", &[]).also(4, Out).writes_state("getnetent");

    t.row("setnetgrent endnetgrent innetgr", &[InRest]).writes_state("getnetgrent");
    for (name, part) in [("getnetgrent", Hidden), ("getnetgrent_r", Inside(3))] {
        let row = t.row(name, &[Out, Out, Out]).writes_state("getnetgrent");
        (0..3).fold(row, |row, argument| row.stores(argument, part));
    }
    t.amend("getnetgrent_r", |row| row.also(3, OutN(4)));
}

fn logins(t: &mut Table) {
    const POSITION: &str = "getutxent";
    t.enumeration(POSITION, "setutxent endutxent setutent endutent ttyslot");
    t.row("getutent", &[]).returns_state(POSITION);
    t.row("getutid getutxid getutline getutxline pututline pututxline", &[In])
        .returns_state(POSITION);
    t.row("getutent_r", &[Out, Out]).stores(1, Inside(0)).writes_state(POSITION);
    t.row("getutid_r getutline_r", &[In, Out, Out]).stores(2, Inside(1)).writes_state(POSITION);
    t.row("utmpname utmpxname logout", &[Str]).writes_state(POSITION);
    t.row("login", &[In]).writes_state(POSITION);
    t.row("updwtmp updwtmpx", &[Str, In]);
    t.row("logwtmp", &[Str, Str, Str]);
    t.row("getutmp getutmpx", &[In, Out]);
    t.row("getlogin", &[]).returns_state("getlogin");
    t.row("getlogin_r", &[OutN(1)]);
    t.row("setlogin", &[Str]);
    t.own_buffer_if_null("cuserid");
}

fn tables(t: &mut Table) {
    t.row("setmntent", &[Str, Str]).opens();
    t.row("endmntent", &[Freed]);
    t.row("getmntent", &[Stream]).returns_state("getmntent");
    t.row("getmntent_r", &[Stream, Out, OutN(3)]).stores(1, Inside(2)).returns(Inside(1));
    t.row("addmntent", &[Out, InDeep]);
    t.row("hasmntopt", &[InDeep, Str]).returns(StoredAt(0));
    t.enumeration("getfsent", "setfsent endfsent");
    t.row("getfsspec getfsfile", &[Str]).returns_state("getfsent");
    t.enumeration("getttyent", "setttyent endttyent");
    t.row("getttynam", &[Str]).returns_state("getttyent");
}
