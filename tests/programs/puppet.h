/* The methods of the puppet. */
#pragma once

enum {
    PUPPET_ECHO = 1,
    PUPPET_WHO_CALLS,    /* gives "ROLE uid=N pid=N" from the signed record, as a string */
    PUPPET_NEVER_ANSWER, /* writes "ROLE was asked" */
};
