//! Sockets, waiting for descriptors, addresses and name services.

use super::notation::*;

pub(super) fn add(t: &mut Table) {
    sockets(t);
    polling(t);
    addresses(t);
    names(t);
}

fn sockets(t: &mut Table) {
    const MESSAGE: Link = Link { field: "msg_iov", offset: 16, stride: None };
    const MESSAGES: Link = Link { stride: Some(64), ..MESSAGE };
    t.pure("socket listen shutdown sockatmark");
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
    t.row("getifaddrs", &[Out]).stores(0, FreshGraph);
    t.row("ether_ntoa", &[In]).returns_state("ether_ntoa");
    t.row("ether_aton", &[Str]).returns_state("ether_aton");
}

fn names(t: &mut Table) {
    t.row("getaddrinfo", &[Str, Str, In, Out]).stores(3, FreshGraph);
    t.row("freeaddrinfo freeifaddrs", &[Freed]);
    t.row("getnameinfo", &[InN(1), Val, OutN(3), Val, OutN(5)]);
    t.row("gethostname getdomainname", &[OutN(1)]);
    t.row("sethostname setdomainname", &[InN(1)]);

    t.row("gethostbyname gethostbyname2", &[Str]).returns_state("gethostbyname");
    t.row("gethostbyaddr", &[InN(1)]).returns_state("gethostbyaddr");
    t.row("getservbyname", &[Str, Str]).returns_state("getservbyname");
    t.row("getservbyport", &[Val, Str]).returns_state("getservbyport");
    t.row("getprotobyname", &[Str]).returns_state("getprotobyname");
    t.row("getprotobynumber", &[]).returns_state("getprotobynumber");
    t.row("getnetbyname", &[Str]).returns_state("getnetbyname");
    t.row("getnetbyaddr", &[]).returns_state("getnetbyaddr");
    t.enumeration("gethostent", "sethostent endhostent");
    t.enumeration("getservent", "setservent endservent");
    t.enumeration("getprotoent", "setprotoent endprotoent");
    t.enumeration("getnetent", "setnetent endnetent");
    t.reentrant("gethostbyname_r", &[Str]).also(5, Out);
    t.reentrant("gethostbyname2_r", &[Str, Val]).also(6, Out);
    t.reentrant("gethostbyaddr_r", &[InN(1), Val, Val]).also(7, Out);
    t.reentrant("getservbyname_r", &[Str, Str]);
    t.reentrant("getservbyport_r", &[Val, Str]);
    t.reentrant("getprotobyname_r", &[Str]);
    t.reentrant("getprotobynumber_r", &[Val]);
}
