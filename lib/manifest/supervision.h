/* The keys that say how members are supervised, for the tables in fields.c. */
#pragma once

#include "manifest/manifest.h"
#include "manifest/schema.h"

extern const struct choice strategy_choices[];
extern const struct choice ready_choices[];

extern const struct record restart_record;       /* struct manifest_restart */
extern const struct record quarantine_record;    /* struct quarantine_config */
extern const struct record budget_record;        /* struct manifest_budget */
extern const struct record degraded_boot_record; /* struct manifest_degraded_boot */

/* Each of these is off while its struct is all zeros, and takes its defaults once it is given. */
extern const struct type type_quarantine;
extern const struct type type_budget;
extern const struct type type_degraded_boot;

extern const struct type type_watchdog; /* a duration, where 0 is absent */
extern const struct type type_roles;    /* struct manifest_roles */
