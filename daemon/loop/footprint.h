/* Giving back the memory that only the daemon's start had a use for. */
#pragma once

void footprint_trim(void);
