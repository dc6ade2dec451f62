# shellcheck shell=bash
# docs/signing.md needs only a file to sign.
echo 'name: imaging' >imaging.yaml
