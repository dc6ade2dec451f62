/*
 * What the shells' completion scripts ask: `clusterctl __complete WORD...`, with the words after
 * the program's name up to the one at the cursor, which may be empty.
 *
 * The first line of the answer is "files", "folders", "program" for the command after "--", or
 * "words". Then come those, one a line, each with a tab and a description if it has one. They are
 * whole words, and the shell picks those that match. The scripts ship with the program, so this is
 * no public interface.
 */
#pragma once

#define COMPLETE_COMMAND "__complete"

/* Returns the exit status. It prints no diagnostic, since that would land in the user's line. */
int complete_run(char **words);
