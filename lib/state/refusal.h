/*
 * Why a state folder cannot be served. The code opens the error's text, so that it gets as far as
 * the text does: into a log, or over the control socket. Scripts match it, so it never changes.
 */
#pragma once

#include "base/error.h"

#define STATE_MISSING       "state_missing"
#define STATE_UNREADABLE    "state_unreadable"
#define STATE_DAMAGED       "state_damaged"
#define STATE_UNSUPPORTED   "state_unsupported"
#define STATE_CHANGED       "state_changed"
#define RECOVERY_PENDING    "recovery_pending"
#define CATALOG_MISSING     "catalog_missing"
#define CATALOG_DAMAGED     "catalog_damaged"
#define SIGNATURE_REFUSED   "signature_refused"
#define DOCUMENT_INVALID    "document_invalid"
#define POLICY_UNBOUND      "policy_unbound"
#define SERIAL_STALE        "serial_stale"
#define CLUSTER_UNSTARTABLE "cluster_unstartable"
#define CLUSTER_TRANSIENT   "cluster_transient"

#define refusal(code, error, format, ...) error_set(error, code ": " format, ##__VA_ARGS__)
