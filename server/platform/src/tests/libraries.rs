//! The rows of the other libraries against their installed headers, and against each other.

use std::collections::BTreeSet;
use std::process::Command;

use super::agreement::disagreements;
use super::headers::Headers;
use crate::libraries::LIBRARIES;
use crate::*;

/// A library, a package of `pkg-config` for it, and headers. A library may have several versions.
const HEADERS: &[(&str, &str, &str)] = &[
    ("curl", "libcurl", "curl/curl.h"),
    ("editline", "libedit", "histedit.h"),
    ("fuse", "fuse3", "fuse.h fuse_lowlevel.h"),
    ("glib", "glib-2.0", "glib.h glib-unix.h"),
    ("gnutls", "gnutls", "gnutls/gnutls.h gnutls/crypto.h"),
    ("libaio", "", "libaio.h"),
    ("libcap", "libcap", "sys/capability.h"),
    (
        "libevent",
        "libevent",
        "event.h event2/bufferevent_compat.h event2/listener.h event2/thread.h",
    ),
    ("libuv", "libuv", "uv.h"),
    ("lua", "lua5.4", "lua.h lauxlib.h lualib.h"),
    ("lua", "luajit", "lua.h lauxlib.h lualib.h luajit.h"),
    ("lzma", "liblzma", "lzma.h"),
    (
        "nettle",
        "nettle",
        "nettle/aes.h nettle/base16.h nettle/base64.h nettle/cbc.h nettle/chacha.h
         nettle/chacha-poly1305.h nettle/cmac.h nettle/ctr.h nettle/gcm.h nettle/hmac.h nettle/md5.h
         nettle/memops.h nettle/pbkdf2.h nettle/sha1.h nettle/sha2.h nettle/sha3.h nettle/siv-cmac.h
         nettle/version.h",
    ),
    ("numa", "numa", "numa.h"),
    (
        "openssl",
        "openssl",
        "openssl/ssl.h openssl/aes.h openssl/decoder.h openssl/des.h openssl/engine.h openssl/err.h
         openssl/md4.h openssl/md5.h openssl/ocsp.h openssl/pkcs12.h openssl/provider.h
         openssl/x509v3.h",
    ),
    ("pcre2", "libpcre2-8", "pcre2.h"),
    ("readline", "", "stdio.h readline/readline.h readline/history.h"),
    ("seccomp", "libseccomp", "seccomp.h"),
    ("sqlite", "sqlite3", "sqlite3.h"),
    ("systemd", "libsystemd", "systemd/sd-daemon.h"),
    ("terminfo", "", "termcap.h"),
    ("udev", "libudev", "libudev.h"),
    ("zlib", "zlib", "zlib.h"),
];

const MACROS: &str = "-D_LARGEFILE64_SOURCE -DFUSE_USE_VERSION=35 -DPCRE2_CODE_UNIT_WIDTH=8";

/// Where a row is right to differ from the headers.
const EXCEPTIONS: &[&str] = &[
    // OpenSSL 3 makes it a macro.
    "SSL_get_peer_certificate: is not declared",
];

fn include_flags(package: &str) -> String {
    if package.is_empty() {
        return String::new();
    }
    let output = Command::new("pkg-config").args(["--cflags-only-I", package]).output();
    let output = output.expect("these tests need pkg-config");
    assert!(output.status.success(), "`{package}` is not installed; see .ci/run for packages");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn rows_agree_with_the_prototypes() {
    let mut wrong = BTreeSet::new();
    for library in &LIBRARIES {
        let versions = HEADERS.iter().filter(|it| it.0 == library.name);
        let read = |&(_, package, headers): &(_, _, _)| {
            Headers::read(headers, &format!("{MACROS} {}", include_flags(package)))
        };
        let versions: Vec<_> = versions.map(read).collect();
        for (name, model) in library.table().iter() {
            // A row serves every version, and so says what the one with most pointers needs.
            let prototypes = versions.iter().filter_map(|version| version.functions.get(name));
            let found: Vec<_> = prototypes.map(|it| disagreements(model, it)).collect();
            let omissions = found.iter().flatten().filter(|it| it.contains(" is left out"));
            let closest = found.iter().min_by_key(|found| found.len());
            let undeclared = vec!["is not declared".to_owned()];
            let found = closest.unwrap_or(&undeclared).iter().chain(omissions);
            wrong.extend(found.map(|found| format!("{name}: {found}")));
        }
    }
    let excused: BTreeSet<_> = EXCEPTIONS.iter().map(|&it| it.to_owned()).collect();
    let wrong = Vec::from_iter(wrong.difference(&excused).cloned());
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn every_row_is_found_by_its_name() {
    for library in &LIBRARIES {
        for (name, model) in library.table().iter() {
            assert!(lookup(name).is_some_and(|found| std::ptr::eq(found, model)), "{name}");
        }
    }
}

/// A misspelt name of a store or a group would lose its pointers or its callbacks.
#[test]
fn stores_and_groups_have_both_ends() {
    for library in &LIBRARIES {
        let [mut put, mut taken, mut joined, mut run] = [(); 4].map(|()| BTreeSet::new());
        for (_, model) in library.table().iter() {
            let cases = || model.cases.iter().filter_map(|case| case.pointers.as_ref());
            let mut values = vec![model.returns];
            for flow in model.flows.iter().chain(cases().flat_map(|it| &it.0)) {
                match *flow {
                    Flow::Keep { channel, .. } | Flow::Send { channel, .. } => {
                        put.extend(channel.is_carried.then_some(channel.name));
                    }
                    Flow::Receive { channel, .. } => values.push(Returns::Kept(channel)),
                    Flow::Store { value, .. } | Flow::StoreField { value, .. } => {
                        values.push(value)
                    }
                    _ => {}
                }
            }
            put.extend(model.callback_results.map(|channel| channel.name));
            values.extend(model.kept_effects.iter().map(|it| Returns::Kept(it.0)));
            if let Action::RunCallbacks { group } = model.action {
                run.insert(group);
            }
            for callback in model.callbacks.iter().chain(cases().flat_map(|it| &it.1)) {
                let Action::Callback { routine, passed, when } = callback else { continue };
                if let When::InGroup(group) = *when {
                    joined.insert(group);
                }
                if let Routine::Kept(channel) = *routine {
                    values.push(Returns::Kept(channel));
                }
                values.extend(passed.iter().filter_map(|passed| match *passed {
                    Passed::Kept(channel) => Some(Returns::Kept(channel)),
                    _ => None,
                }));
            }
            taken.extend(values.iter().filter_map(|value| match value {
                Returns::Kept(channel) if channel.is_carried => Some(channel.name),
                _ => None,
            }));
        }
        assert_eq!(put, taken, "the stores of {}", library.name);
        assert_eq!(joined, run, "the groups of {}", library.name);
    }
}
