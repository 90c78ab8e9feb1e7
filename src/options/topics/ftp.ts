// How FTP servers are logged in to, and reached.
import { client, download } from '../declare.js'
import { oneOf, text } from '../kinds.js'

export const FTP = {
  ftpUser: download(text('name'), 'for the servers of typed URLs, in place of anonymous'),
  ftpPasswd: download(text('password'), 'its password'),
  ftpType: download(oneOf('type', ['binary']), 'files are never converted', { hidden: true }),
  ftpProxy: client(text('url'), 'a proxy for FTP alone, in place of --proxy and ftp_proxy'),
  ftpProxyUser: client(text('name'), 'for that proxy'),
  ftpProxyPasswd: client(text('password'), 'its password'),
}
