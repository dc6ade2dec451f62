/*
 * Shared memory with a store buffer for each of CORES, over WORDS words. A store reaches memory at
 * any later time. It may overtake earlier stores to other words, as on arm64, unless it is a
 * release. Loads are not reordered among themselves, so each behaves as an acquire.
 */
#define BUFFER_SIZE 5

typedef Store { byte word; byte value; bool is_release }
typedef Buffer { byte count; Store stores[BUFFER_SIZE] }

byte memory[WORDS];
Buffer buffers[CORES];

hidden byte at;

#define IS_DRAINED(core) (buffers[core].count == 0)
#define PENDING(core, i) buffers[core].stores[i]

inline store_as(core, to, what, release) {
    d_step {
        buffers[core].count < BUFFER_SIZE;
        PENDING(core, buffers[core].count).word = to;
        PENDING(core, buffers[core].count).value = what;
        PENDING(core, buffers[core].count).is_release = release;
        buffers[core].count++
    }
}

#define store(core, to, what)         store_as(core, to, what, false)
#define store_release(core, to, what) store_as(core, to, what, true)

/* A core sees its own stores at once. */
inline load(core, from, into) {
    d_step {
        into = memory[from];
        for (at : 1 .. buffers[core].count) {
            into = (PENDING(core, at - 1).word == from -> PENDING(core, at - 1).value : into)
        }
        skip
    }
}

#define fence(core) IS_DRAINED(core)

#define DIFFERS(core, i, earlier) \
    (i <= earlier || PENDING(core, i).word != PENDING(core, earlier).word)
#define MAY_LAND(core, i) \
    (i < buffers[core].count && (i == 0 || !PENDING(core, i).is_release) && \
     DIFFERS(core, i, 0) && DIFFERS(core, i, 1) && DIFFERS(core, i, 2) && DIFFERS(core, i, 3))

inline land(core, i) {
    d_step {
        MAY_LAND(core, i);
        memory[PENDING(core, i).word] = PENDING(core, i).value;
        for (at : i + 1 .. BUFFER_SIZE - 1) {
            PENDING(core, at - 1).word = PENDING(core, at).word;
            PENDING(core, at - 1).value = PENDING(core, at).value;
            PENDING(core, at - 1).is_release = PENDING(core, at).is_release
        }
        PENDING(core, BUFFER_SIZE - 1).word = 0;
        PENDING(core, BUFFER_SIZE - 1).value = 0;
        PENDING(core, BUFFER_SIZE - 1).is_release = false;
        buffers[core].count--
    }
}

/* These come first, so that a process's number is its core's. */
active [CORES] proctype drain() {
end:
    do
    :: land(_pid, 0)
    :: land(_pid, 1)
    :: land(_pid, 2)
    :: land(_pid, 3)
    :: land(_pid, 4)
    od
}
