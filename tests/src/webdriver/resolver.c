// A getaddrinfo for LD_PRELOAD, built by tests/install. Names under .test and localhost are
// 127.0.0.1, and no other name resolves. nss_wrapper cannot do this job: it asks the system's
// resolver for what it does not find, and that happens at random when two threads ask at once.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fnmatch.h>
#include <netdb.h>
#include <string.h>

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **result) {
    struct addrinfo numeric = hints ? *hints : (struct addrinfo){0};
    int wants_lookup = name && !(numeric.ai_flags & AI_NUMERICHOST);
    if (wants_lookup && (fnmatch("*.test", name, 0) == 0 || strcmp(name, "localhost") == 0)) {
        name = "127.0.0.1";
    }
    numeric.ai_flags = (numeric.ai_flags | AI_NUMERICHOST) & ~AI_ADDRCONFIG;
    __typeof__(getaddrinfo) *next = dlsym(RTLD_NEXT, "getaddrinfo");
    return next(name, service, &numeric, result);
}
