//! The rows of other libraries than libc. Each is a file in the format of `racelens.toml`, which
//! is parsed only once a name with one of its prefixes is looked up.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use serde::Deserialize;

use crate::table::Table;
use crate::{Model, ModelTable};

pub(crate) struct Library {
    pub name: &'static str,
    pub prefixes: &'static [&'static str],
    text: &'static str,
    table: OnceLock<Table>,
}

macro_rules! library {
    ($name:literal, $($prefix:literal)+) => {
        Library {
            name: $name,
            prefixes: &[$($prefix),+],
            text: include_str!(concat!("../libraries/", $name, ".toml")),
            table: OnceLock::new(),
        }
    };
}

pub(crate) static LIBRARIES: [Library; 22] = [
    library!("curl", "curl_"),
    library!("editline", "el_" "history" "tok_"),
    library!("fuse", "fuse_"),
    library!("glib", "g_"),
    library!("gnutls", "gnutls_"),
    library!("libaio", "io_"),
    library!("libcap", "cap_"),
    library!("libevent", "event_" "evbuffer_" "evconn" "evthread_" "evutil_" "bufferevent_" "libevent_"),
    library!("libuv", "uv_"),
    library!("lua", "lua"),
    library!("lzma", "lzma_"),
    library!("nettle", "nettle_"),
    library!("numa", "numa_"),
    library!(
        "openssl",
        "AES_" "ASN1_" "BIO_" "BN_" "COMP_" "CRYPTO_" "DES_" "DH_" "DTLS" "EC_" "ENGINE_" "ERR_"
        "EVP_" "HMAC" "MD4" "MD5" "OBJ_" "OCSP_" "OPENSSL_" "OSSL_" "OpenSSL_" "PEM_" "PKCS" "RAND_"
        "SHA" "SSL_" "TLS" "UI_" "X509_" "d2i_" "i2d_"
    ),
    library!("pcre2", "pcre2_"),
    library!(
        "readline",
        "readline" "rl_" "history_" "add_history" "append_history" "clear_history" "read_history"
        "remove_history" "stifle_history" "unstifle_history" "using_history" "where_history"
        "write_history"
    ),
    library!("seccomp", "seccomp_"),
    library!("sqlite", "sqlite3_"),
    library!("systemd", "sd_"),
    library!("terminfo", "tputs"),
    library!("udev", "udev_"),
    library!(
        "zlib",
        "adler32" "compress" "crc32" "deflate" "get_crc_table" "gz" "inflate" "uncompress" "zError"
        "zlib"
    ),
];

pub(crate) fn lookup(name: &str) -> Option<&'static Model> {
    let mut candidates = LIBRARIES.iter().filter(|library| library.may_have(name));
    candidates.find_map(|library| library.table().get(name))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: i64,
    models: BTreeMap<String, ModelTable>,
}

impl Library {
    pub fn may_have(&self, name: &str) -> bool {
        self.prefixes.iter().any(|prefix| name.starts_with(prefix))
    }

    /// Tests load every file, so none can fail here.
    pub fn table(&self) -> &Table {
        self.table.get_or_init(|| {
            let file: File =
                toml::from_str(self.text).unwrap_or_else(|error| panic!("{}: {error}", self.name));
            let mut table = Table::default();
            for (name, row) in &file.models {
                let model = row.to_model().unwrap_or_else(|error| panic!("`{name}` {error}"));
                table.insert(row.other_names().chain([name.as_str()]), model);
            }
            table
        })
    }
}
