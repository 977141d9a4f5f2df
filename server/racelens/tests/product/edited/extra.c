#include "shared.h"

__attribute__((constructor)) static void prepare(void) {
    limit = 1;
}
