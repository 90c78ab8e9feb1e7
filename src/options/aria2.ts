// The options of aria2 that are not in the table. Each is either tuning that is accepted, or refused with what to use.
import { OPTIONS, type Place } from './table.js'

/** The release whose options these are, and that the command `aria2c` says it is. */
export const ARIA2_VERSION = '1.36.0'
/** Those of aria2's features that rootget has, by aria2's names. */
export const ARIA2_FEATURES = ['BitTorrent', 'HTTPS', 'Message Digest', 'Metalink', 'XML-RPC']

export interface Aria2Option {
  readonly name: string
  readonly short?: string
  readonly isSwitch: boolean
  readonly refused: boolean
  /** Why it changes nothing; or why it is refused, and what to use. */
  readonly reason: string
  /** Values that are not refused: aria2's default, and others that rootget meets anyway. */
  readonly met: readonly string[]
}

/**
 * Each word is `[SHORT,]NAME` for a switch that is off by default, and `[SHORT,]NAME=[VALUE|...]` for an option
 * with a value. `NAME=true` is a switch that is on by default. `~` is the home folder.
 */
function listed(refused: boolean, reason: string, words: string): Aria2Option[] {
  return words.split(/\s+/).map((word) => {
    const [, short, name = '', values = 'false'] = /^(?:(\w),)?([^=]+)(?:=(.*))?$/.exec(word) ?? []
    const isSwitch = values === 'true' || values === 'false'
    return { name, short, isSwitch, refused, reason, met: values.split('|') }
  })
}

const accepted = (reason: string, words: string): Aria2Option[] => listed(false, reason, words)
const refused = (reason: string, words: string): Aria2Option[] => listed(true, reason, words)

const LISTED: readonly Aria2Option[] = [
  accepted(
    "requests are sized and shared out by each source's speed",
    `s,split= k,min-split-size= piece-length= allow-piece-length-change stream-piece-selector= uri-selector=
     reuse-uri optimize-concurrent-downloads server-stat-if= server-stat-of= server-stat-timeout=
     metalink-location= metalink-preferred-protocol= metalink-enable-unique-protocol`,
  ),
  accepted(
    'retries back off by themselves, and --timeout and --max-tries end them',
    'max-file-not-found= max-resume-failure-tries= always-resume',
  ),
  accepted(
    'part files are sparse, and progress is saved and checked as it is made',
    `file-allocation= no-file-allocation-limit= disk-cache= enable-mmap max-mmap-limit= auto-save-interval=
     realtime-chunk-checksum force-save save-not-found rpc-save-upload-metadata`,
  ),
  accepted(
    'rootget manages its own connections and requests',
    `enable-http-keep-alive enable-http-pipelining http-accept-gzip http-auth-challenge use-head proxy-method=
     content-disposition-default-utf8 no-want-digest-header async-dns enable-async-dns6 disable-ipv6 dscp=
     event-poll= socket-recv-buffer-size= rlimit-nofile=`,
  ),
  accepted(
    'the console has no colours, and its progress line always fits',
    'truncate-console-readout enable-color',
  ),
  accepted(
    'the sizes of lists and requests have fixed limits',
    'deferred-input max-download-result= keep-unfinished-download-result rpc-max-request-size=',
  ),
  accepted('FTP is always passive, and rootget manages its connections', 'p,ftp-pasv ftp-reuse-connection'),
  accepted('only SFTP would use it, which rootget does not speak', 'ssh-host-key-md='),
  accepted(
    'rootget manages its own BitTorrent peers, and keeps to the intervals of trackers',
    `peer-id-prefix= peer-agent= bt-external-ip= bt-max-open-files= bt-prioritize-piece=
     bt-request-peer-speed-limit= bt-stop-timeout= bt-tracker-connect-timeout= bt-tracker-interval=
     bt-tracker-timeout= bt-enable-lpd bt-lpd-interface=`,
  ),
  accepted(
    'the DHT is over IPv4, has the port of BitTorrent, and keeps nothing on disk',
    `enable-dht6 dht-listen-port= dht-listen-addr6= dht-entry-point6= dht-file-path= dht-file-path6=
     dht-message-timeout=`,
  ),
  accepted(
    'a torrent is always checked, holds no place in the queue while it is seeded, and writes only the chosen files',
    'bt-seed-unverified bt-hash-check-seed bt-enable-hook-after-hash-check bt-detach-seed-only bt-remove-unselected-file',
  ),
  accepted("a magnet's metadata comes from peers, and the daemon keeps it", 'bt-load-saved-metadata'),

  refused('"rootget inspect" shows what a target holds', 'S,show-files'),
  refused('to check a file without downloading it, use "rootget verify"', 'hash-check-only'),
  refused('progress is always kept. To start over, delete NAME.part', 'remove-control-file'),
  refused(
    "a Metalink's or a magnet's files start at once. Give the document to the daemon with pause",
    'pause-metadata',
  ),
  refused('choose among the files with select-file', 'metalink-language= metalink-os= metalink-version='),
  refused('give the Metalink by its URL, to which its addresses are relative', 'metalink-base-uri='),
  refused("a torrent's files keep their names. out names its file or folder", 'O,index-out='),
  accepted('bt-require-crypto always asks for RC4', 'bt-min-crypto-level='),
  refused(
    "TLS 1.2 is the least. For more, put Node's --tls-min-v1.3 in NODE_OPTIONS",
    'min-tls-version=TLSv1.2|TLSv1.1|TLSv1',
  ),
  refused(
    'the system chooses routes and name servers. Set them there, or use --proxy',
    'interface= multiple-interface= async-dns-server=',
  ),
  refused('start the daemon with --rpc-secret', 'rpc-user= rpc-passwd='),
  refused(
    'the daemon has no TLS. Put a reverse proxy before it',
    'rpc-secure rpc-certificate= rpc-private-key=',
  ),
].flat()

const IN_TABLE = new Set(OPTIONS.flatMap(({ flag, name }) => [flag, name]))

/** An option that the table has works, whatever is listed above. */
export const ARIA2_OPTIONS = LISTED.filter(({ name }) => !IN_TABLE.has(name))

/** Refused elsewhere. They only say what the daemon is. */
export const PASSED_OVER_IN: Partial<Record<Place, readonly string[]>> = {
  daemon: ['daemon', 'enable-rpc'],
}
