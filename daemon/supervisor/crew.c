#include "supervisor/crew.h"

#include <string.h>

static bool same_name(const struct crew *a, const struct crew *b) {
    return a != b && strcmp(a->cluster->name, b->cluster->name) == 0;
}

void crew_start(struct crew *crew) {
    struct crew *other;

    crew->held = false;
    list_for_each (other, &crew->supervisor->crews, node)
        crew->held |= same_name(crew, other) && other->n_processes > 0;

    for (size_t i = 0; !crew->held && i < crew->n_units; i++)
        unit_dispatch(&crew->units[i], UNIT_START);
}

static void on_review(struct alarm *alarm) {
    struct crew *crew = container_of(alarm, struct crew, review);
    struct crew *other;

    list_for_each (other, &crew->supervisor->crews, node)
        if (other->held && same_name(crew, other))
            crew_start(other);
    crew_free(crew);
}

/* Later, since the unit that brings this about is still at work. */
static void free_if_finished(struct crew *crew) {
    if (crew->retired && crew->n_processes == 0)
        alarm_set_soon(&crew->review);
}

void crew_retire(struct crew *crew) {
    crew->retired = true;
    crew->held = false;
    free_if_finished(crew);
}

void crew_process_started(struct crew *crew) {
    crew->n_processes++;
}

void crew_process_ended(struct crew *crew) {
    crew->n_processes--;
    free_if_finished(crew);
}

static int add_units(struct crew *crew, struct role *role) {
    struct recipe **recipe = &crew->recipes[role - crew->cluster->roles];

    int r = recipe_new(crew->supervisor->machine, role, recipe);
    role_for_each_seat (seat, role)
        if (r >= 0)
            r = unit_init(&crew->units[crew->n_units++], crew, seat, *recipe);
    return r;
}

/* The cluster owns the crew from the start, so retiring it also clears up after a failure here. */
int crew_new(struct supervisor *supervisor, struct cluster *cluster) {
    size_t n_units = 0;
    int r = 0;

    struct crew *crew = malloc(sizeof(*crew));
    if (!crew)
        return error_no_memory();

    cluster_for_each_role (role, cluster)
        n_units += role->spec->exec ? role->spec->instances : 0;

    *crew = (struct crew){
        .supervisor = supervisor,
        .cluster = cluster_ref(cluster),
        .recipes = calloc(cluster->manifest->n_members + 1, sizeof(struct recipe *)),
        .units = calloc(n_units + 1, sizeof(struct unit)),
    };
    alarm_init(&crew->review, cluster->registry->reactor, on_review);
    list_append(&supervisor->crews, &crew->node);
    cluster->supervision = crew;
    if (!crew->recipes || !crew->units)
        return error_no_memory();

    cluster_for_each_role (role, cluster)
        if (r >= 0 && role->spec->exec)
            r = add_units(crew, role);
    return r;
}

void crew_free(struct crew *crew) {
    for (size_t i = 0; i < crew->n_units; i++)
        unit_deinit(&crew->units[i]);
    for (size_t i = 0; crew->recipes && i < crew->cluster->manifest->n_members; i++)
        recipe_free(crew->recipes[i]);

    alarm_cancel(&crew->review);
    list_remove(&crew->node);
    crew->cluster->supervision = NULL;
    cluster_unref(crew->cluster);
    free(crew->recipes);
    free(crew->units);
    free(crew);
}
