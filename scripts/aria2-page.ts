// Makes docs/aria2.md from the table of options.
import { fileURLToPath } from 'node:url'
import { format, resolveConfig } from 'prettier'
import { ARIA2_OPTIONS, ARIA2_VERSION } from '../src/options/aria2.js'
import { OPTIONS } from '../src/options/table.js'
import { ARIA2_NAMES } from './aria2-names.js'

export const ARIA2_PAGE = fileURLToPath(new URL('../docs/aria2.md', import.meta.url))

const GUIDE = `<!-- Made from src/options/ and scripts/aria2-page.ts by "npm run docs". -->

# Coming from aria2

\`\`\`sh
ln -s "$(command -v rootget)" ~/.local/bin/aria2c   # rootget does not install this name
aria2c -x4 -d isos URL URL                          # the same as: rootget aria2c -x4 -d isos URL URL
\`\`\`

Under that name rootget takes aria2's arguments, defaults and \`aria2.conf\`, and prints aria2's progress line, table of
results and first line of \`--version\`. yt-dlp, the \`aria2\` npm client and Python's \`xmlrpc.client\` are tested against it.

Without that name, \`aria2c URL URL\` becomes \`rootget get URL URL\`. The exit codes, the \`-i\` list and the
[RPC interface](daemon.md#rpc) are aria2's either way.

| | \`aria2c\` | \`rootget get\` |
| - | - | - |
| \`-x\`, \`-t\`, \`-m\` | 1, 60 seconds and 5 | 4, and [no limits](sources.md#patience) |
| The name is taken | saves under a numbered name, with a notice. With \`-c\`, a file that is not the start exits with 13 | exits with 13 |
| \`NAME.aria2\` is beside the file | continues it, and removes that record once it is complete | continues it with \`-c\`, and leaves the record |
| A Metalink or a link beside URLs | a download of its own | one file with those mirrors |
| A config file | \`~/.aria2/aria2.conf\`, else \`aria2/aria2.conf\` in \`$XDG_CONFIG_HOME\` or \`~/.config\` | none |
| \`--seed-time\`, \`--seed-ratio\` | apply only with \`--seed\`; no finished file is served without it | start seeding |

## RPC

\`aria2c --enable-rpc\` runs [the daemon](daemon.md), with its [access rules](daemon.md#access). It saves in the current
folder unless \`-d\` names another, and callers cannot leave that folder, name a local file or set a hook. Several can
run at once, each on its own port. With \`--state DIR\` the queue is kept there, and \`rootget ls --state DIR\` shows it.

With no \`--rpc-secret\` it listens on loopback only, whatever \`--rpc-listen-all\` says. It then takes POST and WebSocket
calls from programs and browser extensions, refuses every web page, and serves no page of its own.

\`-D\` returns once the process in the background has started, or with the error that stopped it. That process keeps the
current folder.

## Sessions

\`--save-session FILE\` lists the downloads that failed or are unfinished, for \`-i FILE\`. It is written at the end, each
\`--save-session-interval\`, and at \`aria2.saveSession\`. It may hold credentials, so its mode is 0600. A name that ends in
\`.gz\` is compressed. aria2 reads these files, and rootget reads aria2's.

An entry of a list may set any option of one download. It cannot set a hook, or what concerns the whole client, such as
the log. The whole list is checked before anything is fetched.

## Hooks

A hook is a program, and gets three arguments: the download's id, the number of its files, and its path, which is empty
while the file has no name, and relative if \`-d\` is. No shell is involved, and nothing waits for it. \`--on-download-stop\` runs for a download
that is removed or interrupted, and in place of a missing \`--on-download-complete\` or \`--on-download-error\`.

## Torrents

\`\`\`sh
aria2c -T set.torrent --select-file=2 https://example.org/pub/   # the URL is one more web seed
aria2c --enable-dht --seed --seed-ratio=1 'magnet:?xt=urn:btih:…'
\`\`\`

| aria2 | rootget |
| - | - |
| The DHT is on | it needs \`--enable-dht\`. It is over IPv4, at the port of BitTorrent |
| A finished torrent is seeded | only with \`--seed\`. It uploads while it downloads, unless \`--seed=false\` |
| The URL of a \`.torrent\` is saved, and then followed | it is followed, and not saved, as with \`--follow-torrent=mem\` |
| A magnet or such a URL is \`followedBy\` a second download | it is one download, with one id |
| A torrent is \`active\` while it is seeded | it is \`complete\`, and \`seeder\` is true. Both of its hooks run before the seeding |
| \`--select-file\` counts padding, and leaves parts of the neighbours | it counts as \`rootget inspect\` does, and writes only the chosen files |
| The session file names a torrent's file | with \`--enable-rpc\` it has the magnet. \`--state\` keeps the torrent itself |

A torrent's hooks get the number of its chosen files, and the path of the first.

## What differs

| aria2 | rootget |
| - | - |
| \`NAME\` and \`NAME.aria2\` while it runs | \`NAME.part\`, which takes its name once it is complete |
| \`-V\` | the same as \`--repair\`. A part file is always hashed again |
| \`--ca-certificate\` | the same as \`--ca-file\`: it adds to the certificates that are trusted |
| \`--select-file\` | counts a Metalink's files in the order of \`rootget inspect\`. A number past the last is an error |
| \`--load-cookies\` | reads Netscape's \`cookies.txt\`, and not a browser's database |
| \`.netrc\` | a login is sent once its host asks for one, and \`default\` only to a host that you typed |
| \`-o /some/path\` | that path, not one under \`-d\`. An entry's \`out\` stays under its \`dir\` |
| \`-o\` with several files | an error. With \`-i\` it is ignored, as in aria2, with a warning |
| \`--allow-overwrite\` without \`-c\` | fetches an unfinished download of aria2's anew |
| \`--checksum=adler32=…\` | refused. [Checksums](checksums.md) lists the algorithms |
| \`--dry-run\` | asks with GET and stops at the first bytes. It is refused with \`--enable-rpc\` |
| A file that is there and matches its checksum | left as it is, and reported as complete |
| The table of results | the last 1,000 complete downloads, after the last 1,000 others |
| SFTP | not spoken |`

const listOf = (names: readonly string[]): string => names.map((name) => `\`${name}\``).join(', ')

/** aria2's options by their classes. */
export function classes(): Record<'working' | 'accepted' | 'refused', string[]> {
  const having = (refused: boolean): string[] =>
    ARIA2_NAMES.filter((name) => ARIA2_OPTIONS.some((each) => each.name === name && each.refused === refused))
  const inTable = new Set(['help', 'version', ...OPTIONS.flatMap(({ flag, name }) => [flag, name])])
  return {
    working: ARIA2_NAMES.filter((name) => inTable.has(name)),
    accepted: having(false),
    refused: having(true),
  }
}

function byReason(names: readonly string[]): string {
  const options = ARIA2_OPTIONS.filter(({ name }) => names.includes(name))
  return [...new Set(options.map(({ reason }) => reason))]
    .map(
      (reason) =>
        `- ${listOf(options.flatMap((each) => (each.reason === reason ? each.name : [])))}: ${reason}.`,
    )
    .join('\n')
}

export async function aria2Page(): Promise<string> {
  const { working, accepted, refused } = classes()
  const parts = [
    GUIDE,
    '## Options',
    `Of the ${ARIA2_NAMES.length} options of aria2 ${ARIA2_VERSION}, ${working.length} work, ${accepted.length} are accepted and change nothing, and ${refused.length} are refused.
The classes hold alike for flags, lists, config files and RPC. An option that is set to aria2's own default is never refused.`,
    '### Those that work',
    '[Options](options.md) says what each means, and where it may be given.',
    `${listOf(working)}.`,
    '### Those that are accepted, and change nothing',
    byReason(accepted),
    '### Those that are refused',
    byReason(refused),
  ]
  return format(parts.join('\n\n'), { ...(await resolveConfig(ARIA2_PAGE)), filepath: ARIA2_PAGE })
}
