//! Real and complex mathematics, and the floating-point environment.

use super::notation::*;

const PRECISIONS: &[&str] = &["", "f", "l", "f128"];

pub(super) fn add(t: &mut Table) {
    let real =
        "acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh drem erf erfc exp
                exp10 exp2 expm1 fabs fdim finite floor fma fmax fmaxmag fmin fminmag fmod hypot
                ilogb isinf isnan j0 j1 jn ldexp llogb llrint llround log log10 log1p log2 logb
                lrint lround nearbyint nextafter nextdown nexttoward nextup pow remainder rint round
                roundeven scalb scalbln scalbn significand sin sinh sqrt tan tanh tgamma trunc
                y0 y1 yn __finite __fpclassify __iseqsig __isinf __isnan __issignaling __signbit";
    let complex = "cabs cacos cacosh carg casin casinh catan catanh ccos ccosh cexp cimag clog
                   clog10 conj cpow cproj creal csin csinh csqrt ctan ctanh";
    t.suffixed(real, PRECISIONS, &[]);
    t.suffixed(complex, PRECISIONS, &[]);
    t.suffixed("frexp modf __frexp __modf", PRECISIONS, &[Val, Out]);
    t.suffixed("remquo __remquo", PRECISIONS, &[Val, Val, Out]);
    t.suffixed("sincos", PRECISIONS, &[Val, Out, Out]);
    t.suffixed("nan __nan", PRECISIONS, &[Str]);
    t.suffixed("lgamma gamma", PRECISIONS, &[]).writes_state("lgamma").sets("signgam", true);
    t.row("lgamma_r lgammaf_r lgammal_r lgammaf128_r", &[Val, Out]);

    t.pure(
        "feclearexcept feraiseexcept fetestexcept fegetround fesetround feenableexcept
         fedisableexcept fegetexcept fesetexcept",
    );
    t.row("fegetenv feholdexcept fegetexceptflag fegetmode", &[Out]);
    t.row("fesetenv feupdateenv fesetexceptflag fetestexceptflag fesetmode", &[In]);
}
