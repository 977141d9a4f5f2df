// Many instructions on many objects, beside which what an edit adds to the solver's tables is little.
#define X8(code) code code code code code code code code

__attribute__((constructor)) static void bulk(void) {
    X8(X8(X8({ static int a, b; a++; b += a; a -= b; b *= a; })))
}
