import { download } from '../declare.js'
import * as kinds from '../kinds.js'
import { count, rate } from '../kinds.js'

export const PATIENCE = {
  maxConnectionPerServer: download(count(1, 16), 'for one mirror', { short: 'x', default: '4' }),
  maxTries: download(count(0), 'failures in a row for one source; 0 is no limit', {
    short: 'm',
    default: '5',
  }),
  timeout: download(kinds.timeLimit, 'silence that ends a request', { short: 't', default: '10s' }),
  peerTimeout: download(kinds.seconds, 'how long to wait for peers', { default: '30s' }),
  maxDownloadLimit: download(rate, 'bytes a second for each file; 0 is no limit', { default: '0' }),
  maxUploadLimit: download(rate, 'bytes a second for serving each file', { short: 'u', default: '0' }),
}
