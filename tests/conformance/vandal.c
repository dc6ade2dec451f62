#include "conformance/vandal.h"

#include <fcntl.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

#include "support/test.h"

#define LINE       64
#define PAGE       4096
#define TARGET_MAX 1024

/* How many strikes it takes before the lines in use are listed anew. */
#define SURVEY_PERIOD 8

struct vandal {
    struct plain_segment *segment;
    uint64_t dice;
    unsigned strikes;
    size_t targets[TARGET_MAX]; /* offsets of lines */
    size_t target_count;
};

struct flicker {
    struct vandal vandal;
    pthread_t thread;
    atomic_bool stop;
};

uint32_t dice_roll(uint64_t *dice, uint64_t limit) {
    *dice = *dice * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (uint32_t)((*dice >> 32) % limit);
}

/* Test payloads are zeros, so any other line holds bookkeeping, whoever's layout it follows. */
static void survey(struct vandal *vandal) {
    static const uint8_t blank[LINE];
    const struct plain_segment *segment = vandal->segment;

    vandal->target_count = 0;
    for (off_t at = 0; (at = lseek(segment->fd, at, SEEK_DATA)) >= 0;) {
        off_t end = lseek(segment->fd, at, SEEK_HOLE);

        for (; at < end; at += LINE) {
            if ((size_t)at + LINE > segment->size || vandal->target_count == TARGET_MAX)
                return;
            if (memcmp(segment->bytes + at, blank, LINE) != 0)
                vandal->targets[vandal->target_count++] = (size_t)at;
        }
    }
}

static size_t choose_line(struct vandal *vandal) {
    size_t lines = vandal->segment->size / LINE;

    if (vandal->target_count == 0 || dice_roll(&vandal->dice, 10) == 0)
        return (size_t)dice_roll(&vandal->dice, lines) * LINE;

    /* A flag that is zero just now lies beside something that is not. */
    size_t line = vandal->targets[dice_roll(&vandal->dice, vandal->target_count)] / LINE;
    if (dice_roll(&vandal->dice, 4) == 0)
        line += dice_roll(&vandal->dice, 4);
    return line % lines * LINE;
}

static _Atomic uint32_t *choose_word(struct vandal *vandal) {
    _Atomic uint32_t *line = (void *)(vandal->segment->bytes + choose_line(vandal));

    /* Most structures keep their fields at the front of a line. */
    return line + dice_roll(&vandal->dice, 2U << dice_roll(&vandal->dice, 4));
}

/* A value that is nearly right gets past more checks than a random one. */
static uint32_t spoil(uint64_t *dice, uint32_t value) {
    switch (dice_roll(dice, 6)) {
    case 0:
        return value + 1;
    case 1:
        return value - 1;
    case 2:
        return value ^ 1U << dice_roll(dice, 32);
    case 3:
        return dice_roll(dice, 10);
    case 4:
        return UINT32_MAX - dice_roll(dice, 64);
    default:
        return dice_roll(dice, UINT32_MAX);
    }
}

struct vandal *vandal_new(struct plain_segment *segment, uint64_t seed) {
    struct vandal *vandal = test_alloc(sizeof(*vandal));

    vandal->segment = segment;
    vandal->dice = seed;
    return vandal;
}

void vandal_strike(struct vandal *vandal) {
    uint32_t kind = dice_roll(&vandal->dice, 32);

    if (vandal->strikes++ % SURVEY_PERIOD == 0)
        survey(vandal);

    if (kind == 0) {
        fallocate(vandal->segment->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                  (off_t)(choose_line(vandal) / PAGE * PAGE), PAGE);
    } else if (kind < 3) {
        uint8_t *line = vandal->segment->bytes + choose_line(vandal);

        for (size_t i = 0; i < LINE; i++)
            line[i] = (uint8_t)dice_roll(&vandal->dice, 256);
    } else {
        _Atomic uint32_t *word = choose_word(vandal);

        *word = spoil(&vandal->dice, *word);
    }
}

static void *flicker_run(void *argument) {
    struct flicker *flicker = argument;

    while (!flicker->stop) {
        _Atomic uint32_t *word = choose_word(&flicker->vandal);
        uint32_t spoilt = spoil(&flicker->vandal.dice, *word);
        uint32_t original = atomic_exchange(word, spoilt);

        atomic_compare_exchange_strong(word, &spoilt, original);
    }
    return NULL;
}

static void flicker_stop(void *argument) {
    struct flicker *flicker = argument;

    flicker->stop = true;
    pthread_join(flicker->thread, NULL);
}

void vandal_start_flickering(struct vandal *vandal) {
    struct flicker *flicker = test_alloc(sizeof(*flicker));

    survey(vandal);
    flicker->vandal = *vandal;
    assert_int_equal(pthread_create(&flicker->thread, NULL, flicker_run, flicker), 0);
    test_defer(flicker_stop, flicker);
}
