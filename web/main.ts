// Logs in, picks the view that the address names, and keeps it fresh.
import { servingLines, type DaemonView } from '../src/daemon/views.js'
import { speedText } from '../src/util/format.js'
import { enableAdding } from './add.js'
import { setIcon } from './controls.js'
import { byId, h, setText } from './dom.js'
import { showHoldings } from './holdings.js'
import { drawPlot } from './plot.js'
import { focusQueue, openedGid, showQueue } from './queue.js'
import { call, hasSecret, keepSecret, nextRefresh, Refusal, refresh } from './rpc.js'

const BUSY_POLL_MS = 500
const IDLE_POLL_MS = 2000
const SPARK_SECONDS = 60
const THEME_KEY = 'rootget-theme'

function showView(view: 'login' | 'downloads' | 'holdings'): void {
  const asksAnew = view === 'login' && byId('login').hidden
  byId('login').hidden = view !== 'login'
  for (const id of ['tabs', 'totals', 'serving']) byId(id).hidden = view === 'login'
  for (const name of ['downloads', 'holdings']) {
    byId(`${name}-view`).hidden = view !== name
    byId(`${name}-tab`).ariaCurrent = view === name ? 'page' : null
  }
  if (asksAnew) byId('secret').focus()
}

function showTotals({ downloads, holdings, speed, uploadSpeed, history }: DaemonView): void {
  setText(
    byId('downloads-count'),
    Object.values(downloads)
      .reduce((a, b) => a + b)
      .toLocaleString(),
  )
  setText(byId('holdings-count'), holdings.toLocaleString())
  setText(byId('speed-down'), speedText(speed))
  setText(byId('speed-up'), speedText(uploadSpeed))
  const series = ['down', 'up'].map((colour, index) => ({
    colour,
    values: history.map((pair) => pair[index]!),
  }))
  drawPlot(byId('spark'), series, SPARK_SECONDS)
  document.title = downloads.active > 0 ? `${speedText(speed)} · rootget` : 'rootget'
}

function showServing(status: DaemonView): void {
  const lines = [...servingLines(status), ...status.addresses]
  // Equal text is left alone, so that an address can be selected.
  if (byId('serving').textContent === lines.join('')) return
  byId('serving').replaceChildren(...lines.map((line) => h('p', line)))
}

/** Returns how long to wait before the next. */
async function update(): Promise<number> {
  const secret = new URLSearchParams(location.hash.slice(1)).get('secret')
  if (secret !== null) {
    keepSecret(secret)
    history.replaceState(null, '', location.pathname)
  }
  try {
    if (!hasSecret()) throw new Refusal()
    const status = await call<DaemonView>('rootget.getStatus')
    const view = location.hash === '#holdings' ? 'holdings' : 'downloads'
    await (view === 'holdings' ? showHoldings(status) : showQueue(status))
    showTotals(status)
    showServing(status)
    showView(view)
    byId('offline').hidden = true
    return view === 'downloads' && status.downloads.active > 0 ? BUSY_POLL_MS : IDLE_POLL_MS
  } catch (error) {
    byId('offline').hidden = error instanceof Refusal
    if (error instanceof Refusal) {
      setText(byId('login-error'), hasSecret() ? 'The daemon refuses that secret.' : '')
      showView('login')
    }
    return IDLE_POLL_MS
  }
}

function enableTheme(): void {
  const apply = (): void => {
    const preferred = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light'
    const chosen = localStorage.getItem(THEME_KEY)
    const other = (chosen ?? preferred) === 'dark' ? 'light' : 'dark'
    document.documentElement.dataset.theme = chosen ?? ''
    setIcon(byId('theme'), 'theme', `Switch to the ${other} theme`)
    byId('theme').onclick = () => {
      // Choosing the system's theme goes back to following it.
      if (other === preferred) localStorage.removeItem(THEME_KEY)
      else localStorage.setItem(THEME_KEY, other)
      apply()
    }
  }
  matchMedia('(prefers-color-scheme: dark)').onchange = apply
  apply()
}

/** Where the detail and the list take each other's place, focus has to go along. */
function keepFocusInSight(): void {
  if (document.activeElement !== document.body && (document.activeElement as HTMLElement).offsetParent) return
  if (openedGid()) byId('detail').focus()
  else focusQueue()
}

enableTheme()
enableAdding()
byId('login').onsubmit = (event) => {
  event.preventDefault()
  keepSecret(byId<HTMLInputElement>('secret').value.trim())
  refresh()
}
let navigated = false
window.onhashchange = () => {
  navigated = true
  refresh()
}
document.onvisibilitychange = refresh

// One update at a time, so that an old answer never overwrites a newer one. A hidden tab asks for nothing.
for (;;) {
  const asked = nextRefresh()
  const movesFocus = navigated
  navigated = false
  const delay = await update()
  if (movesFocus) keepFocusInSight()
  await (document.hidden
    ? asked
    : Promise.race([asked, new Promise((resolve) => setTimeout(resolve, delay))]))
}
