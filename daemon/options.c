#include "options.h"

#include <getopt.h>
#include <stdio.h>
#include <unistd.h>

#include "base/error.h"
#include "control/client.h"
#include "loop/log.h"
#include "state/folders.h"

enum {
    OPTION_OPERAND = 1, /* getopt's code for a word that is no option */
    OPTION_RUNTIME_DIR,
    OPTION_TRUST_DIR,
    OPTION_STATE_DIR,
    OPTION_MANIFEST,
    OPTION_BUS,
    OPTION_VERSION,
};

static const struct option known[] = {
    {"runtime-dir", required_argument, NULL, OPTION_RUNTIME_DIR},
    {"trust-dir", required_argument, NULL, OPTION_TRUST_DIR},
    {"state-dir", required_argument, NULL, OPTION_STATE_DIR},
    {"manifest", required_argument, NULL, OPTION_MANIFEST},
    {"bus", required_argument, NULL, OPTION_BUS},
    {"version", no_argument, NULL, OPTION_VERSION},
    {"help", no_argument, NULL, 'h'},
    {0},
};

static const char help[] =
    "Usage: clusterd [--runtime-dir DIR] [--trust-dir DIR] [--bus system|session]\n"
    "                [--state-dir DIR | --manifest FILE...]\n"
    "\n"
    "Forms clusters from signed manifests, supervises their members and revokes them.\n"
    "It runs in the foreground, as any user. Without --state-dir or --manifest it\n"
    "starts empty.\n"
    "\n"
    "Options:\n"
    "  --runtime-dir DIR   The folder for the control socket and the history. By\n"
    "                      default $CLUSTER_RUNTIME_DIR, or else /run/cluster for\n"
    "                      root and $XDG_RUNTIME_DIR/cluster for others\n"
    "  --trust-dir DIR     The folder of public keys, *.pub, whose signatures count.\n"
    "                      By default " SYSTEM_TRUST_DIR " for root and\n"
    "                      ~/.config/cluster/trust for others\n"
    "  --state-dir DIR     Serve the revision that `clusterctl apply` has put there\n"
    "  --manifest FILE...  Start with these manifests and policies\n"
    "  --bus KIND          Also serve on D-Bus, on the `system` or the `session` bus\n"
    "  --version           Show the version\n"
    "  -h, --help          Show the help\n"
    "\n"
    "SIGTERM and SIGINT revoke and stop everything. clusterd(8) says more.\n";

static int misuse(const char *problem, const char *word) {
    log_line("%s %s; see `clusterd --help`", problem, word);
    return EXIT_USAGE;
}

static int set_folder(char path[PATH_MAX], const char *option, const char *value) {
    if (value[0] == '\0' || snprintf(path, PATH_MAX, "%s", value) >= PATH_MAX)
        return misuse("the path is empty or too long after", option);
    return -1;
}

static int set_bus(struct options *options, const char *name) {
    int r = bus_kind_parse(name, &options->bus);
    if (r >= 0)
        return -1;

    log_line("%s", cluster_strerror(r));
    return EXIT_USAGE;
}

static int take(struct options *options, int option, const char *word) {
    switch (option) {
    case OPTION_RUNTIME_DIR:
        return set_folder(options->runtime_dir, "--runtime-dir", optarg);
    case OPTION_TRUST_DIR:
        return set_folder(options->trust_dir, "--trust-dir", optarg);
    case OPTION_STATE_DIR:
        options->state_dir = optarg;
        return optarg[0] == '\0' ? misuse("the path is empty after", "--state-dir") : -1;
    case OPTION_OPERAND:
    case OPTION_MANIFEST:
        if (option == OPTION_OPERAND && options->n_manifests == 0)
            return misuse("--manifest is missing before", optarg);
        options->manifests[options->n_manifests++] = optarg;
        return -1;
    case OPTION_BUS:
        return set_bus(options, optarg);
    case OPTION_VERSION:
        puts("clusterd " PROJECT_VERSION);
        return EXIT_SUCCESS;
    case 'h':
        fputs(help, stdout);
        return EXIT_SUCCESS;
    case ':':
        return misuse("a value is missing after", word);
    default:
        return misuse("there is no option", word);
    }
}

int options_parse(struct options *options, int argc, char **argv) {
    *options = (struct options){.manifests = calloc((size_t)argc, sizeof(char *))};
    if (!options->manifests) {
        log_line("out of memory");
        return EXIT_FAILURE;
    }

    for (int option, at = 1; (option = getopt_long(argc, argv, "-:h", known, NULL)) != -1;
         at = optind) {
        int status = take(options, option, argv[at]);
        if (status >= 0)
            return status;
    }
    if (optind < argc)
        return misuse("nothing can follow --, such as", argv[optind]);
    if (options->state_dir && options->n_manifests > 0)
        return misuse("clusters come from one source, so give either --state-dir or", "--manifest");

    if (options->trust_dir[0] == '\0')
        default_trust_dir(options->trust_dir);

    int r = options->runtime_dir[0] == '\0' ? control_runtime_dir(options->runtime_dir) : 0;
    if (r < 0) {
        log_line("%s", cluster_strerror(r));
        return EXIT_FAILURE;
    }
    return -1;
}

void options_deinit(struct options *options) {
    free(TAKE(options->manifests));
}
