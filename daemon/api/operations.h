/* What can be asked of the daemon. Each is one line of the table in order.c. */
#pragma once

#include "api/order.h"

/* In lifecycle.c. */
int operation_create(struct order *order);
int operation_reset(struct order *order);
int operation_revoke(struct order *order);

/* Creates clusters from files at the daemon's start. What was revoked in them stays revoked. */
int create_at_start(struct api *api, const char *const *paths, size_t n_paths);

/* Takes the charter in any case. What was revoked in its predecessor stays revoked. */
int create_applied(struct api *api, struct charter *charter, struct cluster **ret);

/* In startup.c. The same, after putting in force those of the files that are policies. */
int start_from_files(struct api *api, const char *const *paths, size_t n_paths);

/* In applied.c. */
int operation_rehearse(struct order *order);
int operation_apply(struct order *order);
int operation_transients(struct order *order);

/* In diagnosis.c. */
int operation_crashes(struct order *order);
int operation_logs(struct order *order);
int operation_doctor(struct order *order);

/* In supervision.c. */
int operation_start(struct order *order);
int operation_stop(struct order *order);
int operation_restart(struct order *order);
int operation_watchdog(struct order *order);

/* In metrics.c. */
int operation_metrics(struct order *order);

/* In reexec.c. */
int operation_reexec(struct order *order);

/* In relay.c. */
int operation_output(struct order *order);

/* In report.c. */
int operation_list(struct order *order);
int operation_events(struct order *order);
int operation_status(struct order *order);
int operation_record(struct order *order);
int operation_key(struct order *order);

/* NULL when out of memory. */
json_t *report_status(const struct cluster *cluster);
json_t *report_seat(const struct seat *seat);
