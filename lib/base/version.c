#include <cluster/common.h>

const char *cluster_version(void) {
    return PROJECT_VERSION;
}
