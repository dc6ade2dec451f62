# shellcheck shell=bash
# What the pages about the daemon start from: a signed manifest in deploy/, and its key in trust/.
mkdir deploy trust
cat >deploy/imaging.yaml <<END
version: 1
name: imaging
members:
  blur: {exec: [sleep, 600]}
END
clusterctl keygen ops
mv ops.pub trust/
clusterctl sign --key ops.key deploy/imaging.yaml
