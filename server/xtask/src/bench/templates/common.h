#pragma once

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void *allocate(size_t size);
void count(long amount);
