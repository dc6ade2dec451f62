/* Writes garbage into a segment. A seed decides what and where, so a failure can be repeated. */
#pragma once

#include "plain/segment.h"

/* A number below `limit`, from a generator whose state is any number at all. */
uint32_t dice_roll(uint64_t *dice, uint64_t limit);

struct vandal;

/* It lasts until the test's teardown. */
struct vandal *vandal_new(struct plain_segment *segment, uint64_t seed);

/* Spoils a word, a line or a page: anywhere, but mostly where something is kept. */
void vandal_strike(struct vandal *vandal);

/*
 * Starts a thread that keeps spoiling words and at once putting them back, to catch code that
 * checks a field and then reads it again. Its timing is not repeatable.
 */
void vandal_start_flickering(struct vandal *vandal);
