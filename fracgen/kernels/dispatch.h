/* Choose between the instruction sets at run time, so that a wheel runs on any CPU. */
static int lanes = 2;

#define LANES 2
#define TARGET
#define NAMED(name) name##_baseline
#include "loops.h"

#if defined(__x86_64__)
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#define NAMED(name) name##_avx2
#include "loops.h"

#define CHOSEN(name) (lanes > 2 ? name##_avx2 : name##_baseline)
#define widest_lanes() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? 4 : 2)
#else
#define CHOSEN(name) name##_baseline
#define widest_lanes() 2
#endif

#define combine CHOSEN(combine)
#define weighted_sum CHOSEN(weighted_sum)
#define is_set(flag) (*(const volatile char *) (flag))
