import { Markup } from './markup.js'

/** How many contexts have a colour of their own before the colours repeat. */
export const COLOURS = 8

export const STYLE = new Markup(`
:root { color-scheme: light dark; --page: #fff; --panel: #f4f5f7; --text: #1b1f24; --soft: #545d68;
  --line: #d5d9df; --link: #0b57c2; --bad: #b3261e }
@media (prefers-color-scheme: dark) {
  :root { --page: #14171b; --panel: #1e232a; --text: #e6e9ed; --soft: #a3adb9; --line: #39414b;
    --link: #82b4ff; --bad: #ff8f86 }
}
.c0 { --c: #8b949e } .c1 { --c: #8d6fd1 } .c2 { --c: #2f80d6 } .c3 { --c: #e08a1e } .c4 { --c: #2a9d78 }
.c5 { --c: #d0639c } .c6 { --c: #45aec4 } .c7 { --c: #9aa62b } .c8 { --c: #a8734b }
* { box-sizing: border-box }
body { margin: 0 auto; max-width: 72rem; padding: 1.5rem; background: var(--page); color: var(--text);
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 1.4rem } h2 { margin: 1.8rem 0 .6rem; font-size: 1.1rem }
h3 { margin: .6rem 0 .2rem; font-size: .9rem }
a { color: var(--link) } :focus-visible { outline: 2px solid var(--link); outline-offset: 2px }
header { display: flex; flex-wrap: wrap; gap: .5rem 2rem; align-items: baseline; justify-content: space-between }
nav { display: flex; flex-wrap: wrap; gap: 0 1rem } summary { cursor: pointer }
.soft, th { color: var(--soft) } .bad { color: var(--bad); font-weight: 600 }
.totals { display: flex; flex-wrap: wrap; gap: .75rem; margin: 1rem 0 }
.totals div { flex: 1 1 auto; min-width: 7rem; padding: .6rem 1rem; background: var(--panel); border-radius: 6px }
.totals dt { color: var(--soft) } .totals dd { margin: 0; font-size: 1.5rem; font-weight: 600 }
p { margin: .4rem 0 } ul { margin: 0; padding-left: 1.2rem } li { margin-bottom: .2rem }
.track { position: relative; height: 30px; margin: .2rem 0 .6rem; background: var(--panel); overflow: hidden }
.track i { position: absolute; top: 0; height: 20px; min-width: 1px; background: var(--c) }
.track.sparse i { box-shadow: inset 1px 0 var(--page) }
.track i.start { top: 22px; height: 8px; min-width: 2px } .track i.failed { border-top: 5px solid var(--bad) }
.axis { display: flex; justify-content: space-between; border-top: 1px solid var(--line) }
.key { display: inline-block; width: .75em; height: .75em; margin-right: .4em; border-radius: 2px; background: var(--c) }
.context { padding: .45rem 0; border-top: 1px solid var(--line) } .context > div { padding-left: 1.2rem }
.context summary .figures { float: right; color: var(--soft) }
table { width: 100%; border-collapse: collapse; margin-bottom: .5rem }
th, td { padding: .3rem .75rem .3rem 0; text-align: left; vertical-align: top; border-bottom: 1px solid var(--line) }
th { font-weight: 500; white-space: nowrap } .number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
@media (min-width: 50rem) { td:first-child { min-width: 9rem } }
@media (max-width: 40rem) {
  .context summary .figures { float: none; display: block }
  thead { display: none } td { display: block; padding: 0; border: 0 } .number { text-align: left }
  tr { display: block; padding: .4rem 0; border-bottom: 1px solid var(--line) }
}
`)
