/*
 * A cluster's roles, seats and routes. None of them ever moves, so whatever points to one outlasts
 * a change of manifest. One that the manifest does not have is a former one: nobody can enter it,
 * and it stays for as long as a process, a channel or a revoke refers to it.
 *
 * What a new manifest adds is first made as a former one too. That can fail, but shows nowhere.
 */
#pragma once

#include "registry/cluster.h"

/* As its manifest has them. layout_deinit() is needed also after a failure. */
int layout_init(struct cluster *cluster);
void layout_deinit(struct cluster *cluster);

/* Each adds former ones. A role's `routes` have a new route only after layout_link(). */
int layout_add_role(struct cluster *cluster, const char *name, bool is_spawned, struct role **ret);
int layout_add_seats(struct role *role, uint32_t n_seats);
int layout_add_route(struct role *host, struct role *guest, struct route **ret);

/* Numbers roles and routes by their places, and tells each role its routes. */
void layout_link(struct cluster *cluster);

/* Makes it a former one, which no longer points into the manifest. */
void role_drop(struct role *role, uint32_t rank);

/* Frees the former ones that nothing needs. Their entries must have been struck. */
void layout_tidy(struct cluster *cluster);
