package lower

import (
	"fmt"
	"strings"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// log lowers log_msg, which puts a value in place of each pair of braces.
func (l *Lowerer) log(format string, values []*program.Expr) {
	f, words := &ir.Format{}, []*ir.Expr(nil)
	var text strings.Builder
	for i := 0; i < len(format); i++ {
		closing := strings.IndexByte(format[i:], '}')
		switch {
		case strings.HasPrefix(format[i:], `\{`) || strings.HasPrefix(format[i:], `\}`):
			i++
			text.WriteByte(format[i])
		case format[i] == '{' && closing > 0 && len(f.Words) < len(values):
			n := l.Number(values[len(f.Words)])
			count := wordsFor(n.signedWidth())
			f.Texts, f.Words, words = append(f.Texts, text.String()), append(f.Words, count), append(words, l.Words(n, count)...)
			text.Reset()
			i += closing
		default:
			text.WriteByte(format[i])
		}
	}
	f.Texts = append(f.Texts, text.String())
	l.Emit(ir.Instr{Kind: ir.Log, Data: f, Args: words})
}

// check lowers assert and assume. Where bmv2 aborts, the packet is dropped and the switch goes on.
func (l *Lowerer) check(name string, cond *Num) {
	where := l.place.Source()
	if where == "" {
		where = l.place.Path
	}
	l.If(cond, nil, func() {
		text := strings.TrimSpace(fmt.Sprintf("%s failed at %s %s", name, where, l.place.Fragment))
		l.Emit(ir.Instr{Kind: ir.Log, Data: &ir.Format{Texts: []string{text}}})
		l.Failure("assert")
	})
}
