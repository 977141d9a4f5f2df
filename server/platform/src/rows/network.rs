//! Sockets, waiting for descriptors, addresses and name services.

use super::notation::*;

pub(super) fn add(t: &mut Table) {
    sockets(t);
    polling(t);
    addresses(t);
    names(t);
    resolver(t);
    remote_shells(t);
}

fn sockets(t: &mut Table) {
    const MESSAGE: Link = Link { field: "msg_iov", offset: 16, stride: None };
    const MESSAGES: Link = Link { stride: Some(64), ..MESSAGE };
    t.pure("socket listen shutdown sockatmark isfdtype");
    t.row("socketpair", &[Val, Val, Val, Buf]);
    t.row("bind connect", &[Val, InN(2)]);
    t.row("accept accept4 getsockname getpeername", &[Val, Buf, Out]);
    t.row("setsockopt", &[Val, Val, Val, InN(4)]);
    t.row("getsockopt", &[Val, Val, Val, Buf, Out]);
    t.row("send", &[Val, InN(2)]).sends(1, DESCRIPTORS);
    t.row("sendto", &[Val, InN(2), Val, Val, InN(5)]).sends(1, DESCRIPTORS);
    t.row("recv", &[Val, OutN(2)]).receives(1, DESCRIPTORS);
    t.row("recvfrom", &[Val, OutN(2), Val, Val, Buf, Out]).receives(1, DESCRIPTORS);
    t.row("__recvfrom_chk", &[Val, OutN(2), Val, Val, Val, Buf, Out]).receives(1, DESCRIPTORS);
    t.row("sendmsg", &[Val, InDeep]).gathers(1, &[MESSAGE, IOVEC], DESCRIPTORS);
    t.row("recvmsg", &[Val, OutDeep]).scatters(1, &[MESSAGE, IOVEC], DESCRIPTORS);
    t.row("sendmmsg", &[Val, Buf]).also(1, InDeep).gathers(1, &[MESSAGES, IOVEC], DESCRIPTORS);
    t.row("recvmmsg", &[Val, Opaque, Val, Val, Out]).scatters(1, &[MESSAGES, IOVEC], DESCRIPTORS);
    t.row("__cmsg_nxthdr", &[In, In]).returns(Inside(1));
}

fn polling(t: &mut Table) {
    const EPOLL: Channel = Channel::shared("epoll");
    t.row("poll", &[Buf]);
    t.row("ppoll", &[Buf, Val, In, In]);
    t.row("select", &[Val, Out, Out, Out, Out]);
    t.row("pselect", &[Val, Out, Out, Out, In, In]);
    t.pure("epoll_create epoll_create1 __fdelt_chk __fdelt_warn");
    t.row("epoll_ctl", &[Val, Val, Val, In]).sends(3, EPOLL);
    t.row("epoll_wait", &[Val, Buf]).receives(1, EPOLL);
    t.row("epoll_pwait", &[Val, Buf, Val, Val, In]).receives(1, EPOLL);
    t.row("epoll_pwait2", &[Val, Buf, Val, In, In]).receives(1, EPOLL);
}

fn addresses(t: &mut Table) {
    t.pure(
        "htonl htons ntohl ntohs __bswap_16 __bswap_32 __bswap_64 inet_lnaof inet_netof
         inet_makeaddr",
    );
    t.row("inet_addr inet_network if_nametoindex", &[Str]);
    t.row("inet_aton", &[Str, Out]);
    t.row("inet_pton", &[Val, Str, Buf]);
    t.row("inet_ntop", &[Val, Str, OutN(3)]).returns(Inside(2));
    // glibc gives each thread its own buffer for `inet_ntoa`.
    t.row("inet_ntoa", &[]).returns(ThreadLocal("inet_ntoa"));
    t.row("gai_strerror hstrerror", &[]).returns(Private);
    t.row("if_indextoname", &[Val, Buf]).returns(Inside(1));
    t.row("inet_net_ntop", &[Val, Str, Val, OutN(4)]).returns(Inside(3));
    t.row("inet_net_pton", &[Val, Str, OutN(3)]);
    t.row("inet_neta", &[Val, OutN(2)]).returns(Inside(1));
    t.row("if_nameindex", &[]).returns(FreshGraph);
    t.row("getifaddrs", &[Out]).stores(0, FreshGraph);
    t.row("ether_ntoa", &[In]).returns_state("ether_ntoa");
    t.row("ether_aton", &[Str]).returns_state("ether_aton");
    t.row("ether_ntoa_r", &[In, Buf]).returns(Inside(1));
    t.row("ether_aton_r", &[Str, Out]).returns(Inside(1));
    t.row("ether_ntohost", &[Buf, In]);
    t.row("ether_hostton", &[Str, Out]);
    t.row("ether_line", &[Str, Out, Buf]);
}

fn names(t: &mut Table) {
    t.row("getaddrinfo", &[Str, Str, In, Out]).stores(3, FreshGraph);
    t.row("freeaddrinfo freeifaddrs if_freenameindex", &[Freed]);
    t.row("getnameinfo", &[InN(1), Val, OutN(3), Val, OutN(5)]);
    t.row("gethostname getdomainname", &[OutN(1)]);
    t.row("sethostname setdomainname", &[InN(1)]);
    t.pure("sethostid");
}

/// Each thread has a resolver of its own, unless it passes one.
fn resolver(t: &mut Table) {
    t.row("__res_state", &[]).returns(ThreadLocal("_res"));
    t.pure("res_init __res_init res_close __res_close");
    t.row("res_ninit __res_ninit res_nclose __res_nclose", &[Out]);
    t.row("res_query res_search __res_query __res_search", &[Str, Val, Val, OutN(4)]);
    t.row("res_nquery res_nsearch __res_nquery __res_nsearch", &[Out, Str, Val, Val, OutN(5)]);
    t.row("res_querydomain", &[Str, Str, Val, Val, OutN(5)]);
    t.row("res_nquerydomain", &[Out, Str, Str, Val, Val, OutN(6)]);
    t.row("res_mkquery", &[Val, Str, Val, Val, InN(5), Val, Str, OutN(8)]);
    t.row("res_nmkquery", &[Out, Val, Str, Val, Val, InN(6), Val, Str, OutN(9)]);
    t.row("res_send", &[InN(1), Val, OutN(3)]);
    t.row("res_nsend", &[Out, InN(2), Val, OutN(4)]);
    t.row("dn_expand __dn_expand", &[Str, Val, Str, OutN(4)]);
    t.row("dn_skipname __dn_skipname ns_get16 ns_get32", &[Str]);
}

fn remote_shells(t: &mut Table) {
    for (names, state) in [("rcmd rcmd_af", "rcmd"), ("rexec rexec_af", "rexec")] {
        t.row(names, &[Cursor, Val, Str, Str, Str, Out]).writes_state(state).stores(0, Hidden);
    }
    t.row("ruserok ruserok_af iruserok iruserok_af", &[InRest]);
    t.row("rresvport rresvport_af", &[Out]);
    t.row("bindresvport bindresvport6", &[Val, Out]);
}
