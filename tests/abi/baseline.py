#!/usr/bin/python3
"""baseline.py check|store LIBCLUSTER LIBCLUSTER_ACTOR [VERSION]

Holds the libraries to what each release looked like, which released/VERSION/ records. Functions,
macros and enumerators may be added. So may fields, past the released end of a struct that can grow:
not in its padding, which an old program leaves unset.
"""
import copy
import os
import re
import shlex
import shutil
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

RELEASED = Path(__file__).resolve().parent / 'released'
INCLUDE = Path(os.environ['SOURCE_ROOT']) / 'include'
NAMES = ('libcluster', 'libcluster-actor')
SKIPPED = 77


def hide_private_structs(corpus):
    """abidw 2.2 has an option for this, which leaves most of them in."""
    headers = ''.join(path.read_text() for path in INCLUDE.glob('cluster/*.h'))
    public = re.findall(r'struct (\w+) {', headers)
    for node in corpus.iter('class-decl'):
        if node.get('name') not in public:
            node[:] = []
            node.attrib.pop('size-in-bits', None)
            node.set('is-declaration-only', 'yes')


def keep_what_is_exported(corpus):
    """Leaves one unit, with the exported functions and the types that they lead to."""
    units = corpus.findall('abi-instr')
    types = {node.get('id'): node for unit in units for node in unit}
    kept = sorted((node for unit in units for node in unit if node.get('elf-symbol-id')),
                  key=lambda node: node.get('name'))
    assert len(kept) == len(corpus.find('elf-function-symbols')), 'a function has no types'
    for node in kept:
        kept += [types.pop(user.get('type-id')) for user in node.iter()
                 if user.get('type-id') and user.get('type-id') in types]

    for unit in units:
        corpus.remove(unit)
    ElementTree.SubElement(corpus, 'abi-instr', units[0].attrib, path='include').extend(kept)


def describe(library):
    corpus = ElementTree.fromstring(subprocess.check_output([
        'abidw', '--no-architecture', '--no-corpus-path', '--no-elf-needed', '--no-comp-dir-path',
        '--no-show-locs', '--no-parameter-names', '--exported-interfaces-only', library]))
    del corpus.attrib['soname']
    hide_private_structs(corpus)
    keep_what_is_exported(corpus)
    ElementTree.indent(corpus)
    return corpus


def macros():
    text = ''.join(f'#include "{header}"\n' for header in INCLUDE.glob('cluster/*.h'))
    lines = subprocess.check_output(
        [*shlex.split(os.environ['CC']), '-E', '-dM', '-I', INCLUDE, '-x', 'c', '-'],
        input=text, text=True).splitlines()
    return {line for line in lines
            if line.startswith('#define CLUSTER_') and not line.split()[1].endswith('_H')}


def structs(corpus):
    return [node for node in corpus.iter('class-decl') if len(node) > 0]


def can_grow(node):
    """Those that say their own size, and one that only the library allocates."""
    return node[0][0].get('name') == 'size' or node.get('name') == 'cluster_identity'


def names(corpus):
    """What a program's source spells. To abidiff, a change in these is harmless."""
    return {
        *(f'{node.get("name")}.{field[0].get("name")}' for node in structs(corpus)
          for field in node),
        *(node.get('name') for node in corpus.iter('typedef-decl')
          if node.get('name').startswith('cluster_')),
        *(f'{node.get("name")} = {node.get("value")}' for node in corpus.iter('enumerator')
          if node.get('name').startswith('CLUSTER_')),
    }


def without_growth(corpus, released):
    corpus = copy.deepcopy(corpus)
    ends = {node.get('name'): int(node.get('size-in-bits'))
            for node in structs(released) if can_grow(node)}
    for node in structs(corpus):
        end = ends.get(node.get('name'))
        if end and int(node.get('size-in-bits')) > end:
            node[:] = [field for field in node if int(field.get('layout-offset-in-bits')) < end]
            node.set('size-in-bits', str(end))
    return corpus


def write(corpus, path):
    # libabigail knows its files by their first bytes, and wants them as it writes them.
    path.write_text(ElementTree.tostring(corpus, 'unicode').replace('"', "'") + '\n')


def breaks(released, corpus):
    with tempfile.TemporaryDirectory() as folder:
        old, new = Path(folder, 'old'), Path(folder, 'new')
        write(released, old)
        write(without_growth(corpus, released), new)
        diff = subprocess.run(['abidiff', '--no-added-syms', '--no-default-suppression', old, new],
                              stdout=subprocess.PIPE, text=True)
    return [f'{name} is gone' for name in sorted(names(released) - names(corpus))] + \
        ([diff.stdout] if diff.returncode != 0 else [])


def with_field(corpus, name, offset, size):
    """A copy in which a struct has one more field like its last, and that many more bytes."""
    corpus = copy.deepcopy(corpus)
    for node in structs(corpus):
        if node.get('name') == name:
            field = copy.deepcopy(node[-1])
            end = int(node.get('size-in-bits'))
            field.set('layout-offset-in-bits', str(end + 8 * offset))
            field[0].set('name', 'added')
            node.append(field)
            node.set('size-in-bits', str(end + 8 * size))
    return corpus


def check_the_check():
    core, actor = (ElementTree.parse(RELEASED / '1.0.0' / f'{name}.abi').getroot()
                   for name in NAMES)
    assert not breaks(core, with_field(core, 'cluster_hub_options', 0, 8))
    assert breaks(core, with_field(core, 'cluster_metadata', 0, 8))
    assert breaks(actor, with_field(actor, 'cluster_supervisor_options', -1, 0))

    changed = copy.deepcopy(core)
    for function in changed.iterfind('.//function-decl[@name="cluster_peer_call"]'):
        function.remove(function[0])
    assert breaks(core, changed)


def check(corpora):
    check_the_check()
    problems, defined = [], macros()
    for release in sorted(RELEASED.iterdir()):
        found = [f'`{line}` is gone' for line in (release / 'macros').read_text().splitlines()
                 if line not in defined]
        for name, corpus in corpora.items():
            found += breaks(ElementTree.parse(release / f'{name}.abi').getroot(), corpus)
        problems += (f'this breaks programs built for {release.name}: {text}' for text in found)
    sys.exit('\n'.join(problems) or None)


def store(corpora, version):
    folder = RELEASED / version
    if folder.exists():
        sys.exit(f'{version} has its baseline; raise the version in meson.build for a new one')
    folder.mkdir(parents=True)
    (folder / 'macros').write_text(''.join(f'{line}\n' for line in sorted(macros())))
    for name, corpus in corpora.items():
        write(corpus, folder / f'{name}.abi')


def main():
    if struct.calcsize('P') != 8 or not shutil.which('abidiff'):
        print('skipped: this takes abigail-tools, and the baseline is of a 64-bit machine')
        sys.exit(SKIPPED)

    corpora = dict(zip(NAMES, map(describe, sys.argv[2:4])))
    {'check': check, 'store': store}[sys.argv[1]](corpora, *sys.argv[4:])


if __name__ == '__main__':
    main()
