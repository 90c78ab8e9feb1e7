// Flags that people bring from curl and wget. Each becomes flags of `get`, or gets a hint. See docs/curl.md.
import { statSync } from 'node:fs'
import { rate } from './kinds.js'

/** `next` is the rest of a cluster such as `-sSL`, or else the next argument. */
type Test = (next: string, isAttached: boolean) => boolean

export interface Habit {
  /** With spaces between them. */
  readonly names: string
  /** The first habit of a name that applies is taken. If none does, the flag is `get`'s own. */
  readonly when?: Test
  /** It applies only if another habit shows that the line was written for curl or wget. */
  readonly amongOthers?: true
  readonly takesValue?: true
  /** The flags that it stands for. Without this, the flag keeps the meaning that it has in `get`. */
  readonly means?: (value: string) => string[]
  /** It follows the flag's name in a message. It never quotes a value, which may be a password. */
  readonly hint?: string
  /** The hint is given, and the download goes on. */
  readonly goesOn?: true
}

export const isAddress = (text: string): boolean =>
  /^\s*([a-z][a-z\d+.-]+:\/\/|(magnet|urn|rootget):|\/(ip[46]|dns(4|6|addr)?|p2p)\/)/i.test(text)

const like =
  (pattern: RegExp): Test =>
  (next) =>
    pattern.test(next)

/** What follows is plainly not the flag's value. */
const standsAlone: Test = (next, isAttached) => !isAttached && (/^$|^-./.test(next) || isAddress(next))
const hasValue: Test = (next, isAttached) => !standsAlone(next, isAttached)
const isNoNumber: Test = (next) => rate.parse(next) === undefined

/** `-OJL` and `-OC-` are clusters of curl's, and `-Ofile` is wget's. */
const isCurlsO: Test = (next, isAttached) =>
  isAttached ? /^[fgJkLRsSv#]*([AHbemux]|C-?)?$/.test(next) : standsAlone(next, isAttached)

function isFolder(next: string, isAttached: boolean): boolean {
  if (isAttached) return /^[./~]/.test(next)
  if (standsAlone(next, false) || /^-$|\.(torrent|meta4|metalink)$/i.test(next)) return false
  try {
    return statSync(next).isDirectory()
  } catch {
    // It is no file to read, so it can only be a folder to make.
    return true
  }
}

const user = (name: string): string[] => [`--http-user=${name}`, `--ftp-user=${name}`]
const password = (text: string): string[] => [`--http-passwd=${text}`, `--ftp-passwd=${text}`]
const login = (text: string): string[] => [
  ...user(text.slice(0, text.indexOf(':'))),
  ...password(text.slice(text.indexOf(':') + 1)),
]

const switchFor = (names: string, flags: string[], when?: Test): Habit => ({
  names,
  when,
  means: () => flags,
})
const valued = (names: string, means: Habit['means'], when?: Test): Habit => ({
  names,
  when,
  means,
  takesValue: true,
})
const renamed = (names: string, flag: string, when?: Test): Habit =>
  valued(names, (value) => [`--${flag}=${value}`], when)
const refused = (names: string, hint: string, when?: Test): Habit => ({ names, hint, when })
const kept = (names: string, hint: string): Habit => ({ names, hint, amongOthers: true, goesOn: true })

const SENDS = 'would send data, and rootget only downloads: use curl for that'
const CRAWLS = 'follows the links of pages, which rootget does not do: give the URLs in a list, with -i LIST'

export const HABITS: readonly Habit[] = [
  // What rootget does anyway.
  switchFor('-L --location -f --fail -J --remote-header-name --content-disposition --remote-name', []),
  switchFor('-g --globoff --compressed --create-dirs --netrc --tlsv1.2 --show-error', []),
  switchFor('-# --progress-bar --show-progress', []),
  switchFor('-nc --no-clobber', ['--allow-overwrite=false']),
  switchFor('-nd', [], standsAlone),

  // Where the file goes.
  switchFor('-O', [], isCurlsO),
  renamed('-O', 'out', like(/^(?!\d+=)/)),
  renamed('--output --output-document', 'out'),
  renamed('-P', 'dir', isFolder),
  refused(
    '-P',
    'with a folder needs a space after it, or write -d DIR',
    (next, isAttached) => isAttached && /^[a-z]{3}/.test(next),
  ),
  renamed('--directory-prefix --output-dir', 'dir'),
  valued('-C --continue-at', () => ['--continue'], like(/^-$/)),
  refused('-C --continue-at', 'takes only "-" here. For part of a file, write --range FIRST-'),
  renamed('-r', 'range', like(/^\d+-\d*$/)),
  switchFor('--timestamping', ['--remote-time', '--conditional-get', '--allow-overwrite']),
  refused('-N -z --time-cond', 'is not an option here. To fetch only a newer file, write --timestamping'),
  switchFor('--parallel', ['--force-sequential']),

  // What is printed.
  switchFor('-s', ['--quiet'], like(/\D|^$/)),
  switchFor('--silent -nv --no-verbose --no-progress-meter', ['--quiet']),
  { ...switchFor('-S', []), amongOthers: true },
  refused(
    '-v --verbose --debug --server-response --dump-header',
    'is not an option here. To see each request and reply, write --log -',
  ),
  refused(
    '-i --include',
    'does not print headers here. To see them, write --log -. For a list of URLs, give -i its path',
    (next) => /^https?:/i.test(next),
  ),
  refused('-D', 'does not save headers here. To see them, write --log -', hasValue),
  refused('-d', 'takes a folder here. To see each request and reply, write --log -', like(/^https?:\/\//i)),
  refused('-w --write-out', 'is not an option here. For results that a script can read, write --json'),

  // What is sent.
  renamed('-H', 'header', (next) => next.includes(':') && !isAddress(next)),
  refused('-H', "takes a header here, as in -H 'Name: value'"),
  renamed('-A', 'user-agent'),
  refused('-e', 'takes only a Referer here, as in -e URL', like(/^[\w-]+\s*=|;auto$/)),
  renamed('-e', 'referer'),
  valued(
    '-b --cookie',
    (value) => [`--header=Cookie: ${value}`],
    (next) => next.includes('=') && !isAddress(next),
  ),
  renamed('-b --cookie', 'load-cookies', hasValue),
  refused('-b --background', 'does not go to the background here: queue the download with "rootget add"'),
  renamed('--cookie-jar', 'save-cookies'),
  {
    ...refused(
      '-c',
      'is --continue here. To keep cookies, write --cookie-jar FILE',
      (next) => /cookie|jar$/i.test(next) && hasValue(next, false),
    ),
    amongOthers: true,
  },
  valued('-u --user', login, (next) => next.includes(':') && !isAddress(next)),
  refused('-u', 'asks for no password here: write -u USER:PASSWORD, or use ~/.netrc', isNoNumber),
  valued('--user', user),
  valued('--password', password),
  renamed('--http-password', 'http-passwd'),
  renamed('--netrc-file', 'netrc-path'),
  valued('-X --request', () => [], like(/^GET$/)),
  refused(
    '-X --request -F --form --data --data-raw --data-binary --post-data --post-file --upload-file',
    SENDS,
  ),
  refused('-d', `with such a value ${SENDS}. For a folder, write --dir`, like(/^\[?\{\s*"|^\w+=[^/]*&\w+=/)),
  {
    ...refused('-d', `with such a value ${SENDS}. For a folder, write --dir`, like(/^@|^\w+=/)),
    amongOthers: true,
  },
  refused(
    '-I --head --spider',
    'is not an option here. To ask whether a file is there: rootget aria2c --dry-run URL',
  ),
  refused('-r --recursive --mirror --page-requisites --convert-links', CRAWLS),
  refused('-m', CRAWLS, standsAlone),

  // How the server is reached.
  switchFor('--insecure', ['--no-check-certificate']),
  // wget's -k converts links, so it must not turn off a check.
  refused('-k', "is aria2's --min-split-size here. To take any certificate, write --insecure", isNoNumber),
  refused('--cacert', "is not an option here. --ca-file FILE trusts those certificates beside the system's"),
  renamed('--cert', 'certificate'),
  renamed('--key', 'private-key'),
  renamed('-x', 'proxy', like(/^(\w+:\/\/[^/]+|[^/]+:\d+)\/?$/)),
  refused(
    '-x',
    'takes a number of connections, or a proxy such as http://HOST:PORT. For a folder, write -d DIR',
    isNoNumber,
  ),
  refused('--proxy-user', 'is not an option here: write --all-proxy-user NAME --all-proxy-passwd PASSWORD'),
  {
    ...refused(
      '-U',
      "is --user-agent here. For a proxy's login, write --all-proxy-user and --all-proxy-passwd",
      like(/^[^\s/:]+:\S*$/),
    ),
    amongOthers: true,
  },
  renamed('--noproxy', 'no-proxy'),
  switchFor(
    '--no-proxy',
    ['--no-proxy=*'],
    (next, isAttached) => next !== '' && standsAlone(next, isAttached),
  ),

  // Patience and pace.
  renamed('--limit-rate', 'download-limit'),
  valued('--retry', (value) => [`--max-tries=${/^\d+$/.test(value) ? Number(value) + 1 : value}`]),
  valued('--tries', (value) => [`--max-tries=${value === 'inf' ? 0 : value}`]),
  renamed('--retry-delay', 'retry-wait'),
  renamed('-T', 'timeout', like(/^[\d.]+$/)),
  refused(
    '--max-time',
    'is not an option here. --timeout limits silence, and "timeout 60 rootget ..." the whole run',
  ),

  // Nothing in their values tells these from aria2's.
  kept('-m', 'is --max-tries here, and sets no time limit'),
  kept('-t', 'is --timeout here. For a number of tries, write --tries'),
  kept('-n', 'is --no-netrc here. Leave it out to use ~/.netrc'),
  kept('-p', "is aria2's --ftp-pasv here, and fetches nothing more of a page"),
]
