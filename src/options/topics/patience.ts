import { download } from '../declare.js'
import * as kinds from '../kinds.js'
import { count, rate } from '../kinds.js'

export const PATIENCE = {
  maxConnectionPerServer: download(count(1, 16), 'for one mirror', { short: 'x', default: '4' }),
  // These three have no default: the engine is more patient without a limit than with any.
  maxTries: download(
    count(0),
    'failures in a row for one source; 0 is no limit. Unset, an outage is waited out',
    {
      short: 'm',
    },
  ),
  timeout: download(kinds.timeLimit, 'silence that ends a request. Unset, the only source is waited for', {
    short: 't',
  }),
  peerTimeout: download(
    kinds.seconds,
    'how long to wait for peers. Unset, 30s for one that has yet to answer',
  ),
  retryWait: download(kinds.seconds, 'the wait between tries; with 0 it grows by itself'),
  lowestSpeedLimit: download(rate, 'give up a source that is no faster for 10s; 0 never does'),
  maxDownloadLimit: download(rate, 'bytes a second for each file; 0 is no limit', { default: '0' }),
  maxUploadLimit: download(rate, 'bytes a second for serving each file', { short: 'u', default: '0' }),
}

/** What RPC callers are shown for the limits that are not set. */
export const UNSET_LIMITS: Readonly<Record<string, string>> = {
  'max-tries': '5',
  timeout: '10',
  'peer-timeout': '30',
}
