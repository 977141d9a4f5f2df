//! zlib.

use super::notation::*;

pub(super) fn add(t: &mut Table) {
    // A stream may hold the program's allocator, which is called with other pointers that it holds.
    const STREAM: Channel = Channel::per_thread("z_stream");
    let mut allocating = |names, uses| {
        let passed = [Passed::Kept(STREAM), Passed::Kept(STREAM)];
        t.row(names, uses).sends(0, STREAM).calls_any(
            Routine::StoredIn(0),
            &passed,
            When::DuringCall,
        );
    };
    allocating("deflateInit_ deflateInit2_ inflateInit_ inflateInit2_", &[Out]);
    allocating("deflateEnd inflateEnd inflateReset2", &[Out]);
    allocating("inflateSetDictionary", &[Out, InN(2)]);
    // A row cannot tell the input buffer from the output buffer, so both count as written.
    allocating("inflate", &[OutDeep]);
    t.row("deflate deflateParams inflateSync", &[OutDeep]);
    t.row("deflateReset deflatePrime deflateTune inflateReset inflatePrime", &[Out]);
    t.row("deflateSetDictionary", &[Out, InN(2)]);
    t.row("deflateBound", &[In]);
    t.row("deflatePending", &[In, Out, Out]);

    t.row("compress compress2 uncompress", &[Buf, Out, InN(3)]);
    t.row("uncompress2", &[Buf, Out, Str, Out]);
    t.row("crc32 crc32_z adler32 adler32_z", &[Val, InN(2)]);
    t.row("zlibVersion zError get_crc_table", &[]).returns(Private);
    t.pure("compressBound crc32_combine adler32_combine zlibCompileFlags");

    // Unlike a `FILE`, a `gzFile` has no lock.
    t.row("gzopen", &[Str, Str]).returns(FRESH);
    t.row("gzdopen", &[Val, Str]).returns(FRESH);
    t.row("gzread", &[Whole, OutN(2)]).receives(1, DESCRIPTORS);
    t.row("gzwrite", &[Whole, InN(2)]).sends(1, DESCRIPTORS);
    t.row("gzgets", &[Whole, OutN(2)]).returns(Inside(1));
    t.row("gzputs gzprintf", &[Whole, Printed]);
    t.row("gzgetc gzputc gzflush gzseek gzrewind gzbuffer gzsetparams gzclearerr", &[Whole]);
    t.row("gzungetc", &[Val, Whole]);
    t.row("gzeof gztell gzoffset", &[In]);
    t.row("gzerror", &[In, Out]).returns(Private);
    t.row("gzclose gzclose_r gzclose_w", &[Freed]);
    t.variants("64", "gzopen gzseek gztell gzoffset crc32_combine adler32_combine");
}
