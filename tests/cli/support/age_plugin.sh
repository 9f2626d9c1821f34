#!/bin/sh
# An age plugin that protects nothing: its stanza holds the file key as it is. It says "touch me" when it opens one.
while read -r arrow command kind stanza; do
  read -r body
  case "$command $stanza" in
    "wrap-file-key " | "recipient-stanza test") key=$body ;;
    done*) break ;;
  esac
  while [ ${#body} -eq 64 ]; do read -r body; done
done
read_reply() { read -r reply; read -r body; }
if [ "$1" = --age-plugin=recipient-v1 ]; then
  printf -- '-> recipient-stanza 0 test\n%s\n' "$key" && read_reply
elif [ -n "$key" ]; then
  printf -- '-> msg\n%s\n' dG91Y2ggbWU && read_reply
  printf -- '-> file-key 0\n%s\n' "$key" && read_reply
fi
printf -- '-> done\n\n'
