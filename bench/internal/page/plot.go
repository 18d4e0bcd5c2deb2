package page

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"slices"
	"strconv"
)

// Plot is a chart of horizontal bars or, with Lines, of lines over evenly spaced labels.
type Plot struct {
	Name   string // of its file; not from a user
	Title  string
	Labels []string
	Series []Series
	Lines  bool
	// Across says what the labels of a chart of lines are.
	Across string
	// Goal, if not 0, is drawn as a line across the bars.
	Goal float64
}

// Series has a value for each label. Low and High, if not nil, are the ends of each bar's spread.
type Series struct {
	Name              string
	Values, Low, High []float64
}

const (
	width     = 760.0
	top       = 58.0
	charWidth = 7.0
	longest   = 44 // characters of a label
	ink       = "#1f2933"
	faint     = "#e4e7eb"
)

// colours can be told apart with any common colour blindness.
var colours = []string{"#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"}

type canvas struct{ bytes.Buffer }

func (c *canvas) text(x, y float64, anchor, text string) {
	fmt.Fprintf(c, `<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`+"\n", x, y, anchor, escape(text))
}

func (c *canvas) line(x1, y1, x2, y2 float64, colour string) {
	fmt.Fprintf(c, `<path d="M%.1f %.1fL%.1f %.1f" stroke="%s"/>`+"\n", x1, y1, x2, y2, colour)
}

func (c *canvas) box(x, y, w, h float64, colour string) {
	fmt.Fprintf(c, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`+"\n", x, y, max(0, w), h, colour)
}

func escape(text string) string { return html.EscapeString(printable(text)) }

// SVG draws the plot.
func (p Plot) SVG() string {
	var c canvas
	draw := p.drawBars
	if p.Lines {
		draw = p.drawLines
	}
	height := draw(&c)
	for i, x := 0, 8.0; i < len(p.Series) && len(p.Series) > 1; i++ {
		c.box(x, 33, 11, 11, colours[i%len(colours)])
		c.text(x+16, 43, "start", p.Series[i].Name)
		x += 32 + charWidth*float64(len(p.Series[i].Name))
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]v" height="%[2]v" viewBox="0 0 %[1]v %[2]v" role="img" `+
		`font-family="sans-serif" font-size="12" fill="%[3]s">`+"\n"+`<title>%[4]s</title><rect width="100%%" height="100%%" fill="#fff"/>`+"\n"+
		`<text x="8" y="20" font-size="14" font-weight="bold">%[4]s</text>`+"\n%[5]s</svg>\n",
		width, height, ink, escape(p.Title), c.String())
}

// ticks returns round values from 0 to at least the largest value of the plot.
func (p Plot) ticks() []float64 {
	most := p.Goal
	for _, s := range p.Series {
		most = slices.Max(slices.Concat([]float64{most}, s.Values, s.High))
	}
	if most < 1e-9 || most > 1e18 {
		most = 1
	}
	step := math.Pow(10, math.Floor(math.Log10(most))-1)
	for _, factor := range []float64{2, 2.5, 2, 2} {
		if most/step > 6 {
			step *= factor
		}
	}
	ticks := []float64{0}
	for ticks[len(ticks)-1] < most {
		ticks = append(ticks, step*float64(len(ticks)))
	}
	return ticks
}

func tick(v float64) string {
	if v >= 1000 {
		return Number(v)
	}
	return strconv.FormatFloat(v, 'g', 4, 64)
}

// shorten keeps the end of a label, which is what tells P4 names apart.
func shorten(label string) []rune {
	runes := []rune(printable(label))
	if len(runes) > longest {
		return append([]rune("…"), runes[len(runes)-longest+1:]...)
	}
	return runes
}

func (p Plot) drawBars(c *canvas) (height float64) {
	const bar, gap = 15.0, 9.0
	left, ticks, group := 40.0, p.ticks(), bar*float64(len(p.Series))+gap
	for _, label := range p.Labels {
		left = max(left, 18+charWidth*float64(len(shorten(label))))
	}
	x := func(v float64) float64 { return left + (width-left-60)*v/ticks[len(ticks)-1] }
	bottom := top + group*float64(len(p.Labels))
	for _, t := range ticks {
		c.line(x(t), top-gap/2, x(t), bottom, faint)
		c.text(x(t), bottom+16, "middle", tick(t))
	}
	for i, label := range p.Labels {
		y := top + group*float64(i)
		c.text(left-8, y+(group-gap)/2+4, "end", string(shorten(label)))
		for j, s := range p.Series {
			end, middle := x(s.Values[i]), y+bar*float64(j)+bar/2
			c.box(left, middle-bar/2+1, end-left, bar-2, colours[j%len(colours)])
			if s.High != nil {
				c.line(x(s.Low[i]), middle, x(s.High[i]), middle, ink)
				end = max(end, x(s.High[i]))
			}
			value := Number(s.Values[i])
			c.box(max(left, end)+3, middle-bar/2+1, charWidth*float64(len(value))+2, bar-2, "#fff") // hides the grid
			c.text(max(left, end)+5, middle+4, "start", value)
		}
	}
	if p.Goal != 0 {
		c.line(x(p.Goal), top-gap, x(p.Goal), bottom, colours[5])
		c.text(x(p.Goal), top-gap-4, "middle", "target "+tick(p.Goal))
	}
	return bottom + 26
}

func (p Plot) drawLines(c *canvas) (height float64) {
	const left, right, bottom, mostLabels = 70.0, width - 20, 270.0, 12
	ticks := p.ticks()
	x := func(i int) float64 { return left + (right-left)*(float64(i)+0.5)/float64(len(p.Labels)) }
	y := func(v float64) float64 { return bottom - (bottom-top)*v/ticks[len(ticks)-1] }
	for _, t := range ticks {
		c.line(left, y(t), right, y(t), faint)
		c.text(left-8, y(t)+4, "end", tick(t))
	}
	for i := 0; i < len(p.Labels); i += len(p.Labels)/mostLabels + 1 {
		c.text(x(i), bottom+18, "middle", p.Labels[i])
	}
	c.text((left+right)/2, bottom+36, "middle", p.Across)
	for j, s := range p.Series {
		points, colour := "", colours[j%len(colours)]
		for i, v := range s.Values {
			points += fmt.Sprintf("%.1f,%.1f ", x(i), y(v))
			if len(s.Values) <= mostLabels {
				c.box(x(i)-3, y(v)-3, 6, 6, colour)
			}
		}
		fmt.Fprintf(c, `<polyline points="%s" fill="none" stroke="%s" stroke-width="1.5"/>`+"\n", points, colour)
	}
	return bottom + 46
}
