/* Bounds on a segment's configuration that other layers state to users. */
#pragma once

#include "base/macros.h"

#define SEGMENT_GUESTS_MAX      255
#define SEGMENT_PAYLOAD_MIN     64
#define SEGMENT_PAYLOAD_DEFAULT (32 * MIB)
#define SEGMENT_PAYLOAD_MAX     GIB
