/* Passwords for secret keys. They never come from an argument, where other users could see them. */
#pragma once

#include "manifest/key.h"

/* For secret_key_load(). Prompts on a terminal; otherwise takes the first line of stdin. */
key_password_fn password_ask;

/* Prompts twice for a new password. It is empty if none is wanted, or stdin is not a terminal. */
int password_choose(const char *path, char password[KEY_PASSWORD_SIZE]);
