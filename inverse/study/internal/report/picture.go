package report

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"html"
	"html/template"
	"image"
	"image/color"
	"image/png"
	"math"
	"strings"
)

// A palette has so many shades, and then a colour for each of two kinds of gap.
const (
	shades      = 128
	transparent = shades
	unknown     = shades + 1
)

// The palettes rise or fall steadily in lightness, so they survive printing in gray.
var (
	density = palette(0xffffff, 0xdfe1e4, 0xbdc1c7, 0x999fa8, 0x737b87)
	viridis = palette(0x440154, 0x472d7b, 0x3b528b, 0x2c728e, 0x21918c, 0x28ae80, 0x5ec962, 0xaddc30, 0xfde725)
	magma   = palette(0x000004, 0x1d1147, 0x51127c, 0x832681, 0xb73779, 0xe75263, 0xfc8961, 0xfec488, 0xfcfdbf)
	grays   = palette(0x000000, 0xffffff)
	blues   = palette(0xffffff, 0xc6dbef, 0x6baed6, 0x2171b5, 0x08306b)
)

// palette blends evenly spaced colours into shades.
func palette(stops ...uint32) color.Palette {
	p := make(color.Palette, shades)
	for i := range p {
		t := float64(i) / (shades - 1) * float64(len(stops)-1)
		k := min(int(t), len(stops)-2)
		blend := func(shift int) uint8 {
			a, b := float64(stops[k]>>shift&255), float64(stops[k+1]>>shift&255)
			return uint8(a + (b-a)*(t-float64(k)) + 0.5)
		}
		p[i] = color.NRGBA{blend(16), blend(8), blend(0), 255}
	}
	return append(p, color.NRGBA{}, color.NRGBA{0xe6, 0xd9, 0xf2, 255}) // the latter is .unknown in the stylesheet
}

// colouring turns values into colours.
type colouring struct {
	scale
	colours color.Palette
}

// painter draws slices as SVG. It is its own pool of one PNG buffer, since making
// that buffer costs more than encoding a slice.
type painter struct {
	buffer *png.EncoderBuffer
	err    error
}

func (p *painter) Get() *png.EncoderBuffer  { return p.buffer }
func (p *painter) Put(b *png.EncoderBuffer) { p.buffer = b }

// image returns an SVG element that fills its viewport with img.
func (p *painter) image(img image.Image) string {
	var data bytes.Buffer
	encoder := png.Encoder{CompressionLevel: png.BestSpeed, BufferPool: p}
	if err := encoder.Encode(&data, img); err != nil {
		p.err = err
	}
	return `<image width="100%" height="100%" preserveAspectRatio="none" href="data:image/png;base64,` +
		base64.StdEncoding.EncodeToString(data.Bytes()) + `"/>`
}

// stroke is an outline, and the class of the stylesheet that draws it.
type stroke struct{ class, path string }

// look says how to draw the pixels of a slice.
type look struct {
	colouring
	kind imageKind
}

type imageKind int

const (
	asField   imageKind = iota // only within the domain
	asScan                     // any tumor outside the domain too; NaN is unknown
	asAnatomy                  // everywhere
)

// faintest is the least u that is drawn outside the domain. Less is noise.
const faintest = 0.1

func (l look) shade(value float64, inside bool) uint8 {
	switch {
	case l.kind == asScan && math.IsNaN(value):
		return unknown
	case !l.shows(value), !inside && l.kind == asField, !inside && l.kind == asScan && value <= faintest:
		return transparent
	}
	return uint8(min(max(l.at(value), 0), 1)*(shades-1) + 0.5)
}

// slice draws the pixels of a plane, with outlines over them.
func (p *painter) slice(title string, on *plane, pixels []float32, l look, strokes ...stroke) template.HTML {
	img := image.NewPaletted(image.Rect(0, 0, on.nx, on.ny), l.colours)
	for i, v := range pixels {
		img.Pix[i] = l.shade(float64(v), on.inside[i])
	}
	class := "frame"
	if l.kind == asAnatomy {
		class += " anatomy"
	}
	var b strings.Builder
	fmt.Fprintf(&b, `<div class="%s"><svg class="slice" role="img" aria-label="%s" `,
		class, html.EscapeString(joined(" ", title, on.name)))
	fmt.Fprintf(&b, `viewBox="0 0 %d %d" preserveAspectRatio="none" style="aspect-ratio:%.4f">%s`,
		on.nx*subpixels, on.ny*subpixels, on.width/on.height, p.image(img))
	for _, s := range append([]stroke{{"border", on.border}}, strokes...) {
		if s.path != "" {
			fmt.Fprintf(&b, `<path class="%s" d="%s"/>`, s.class, s.path)
		}
	}
	b.WriteString("</svg>")
	if on.name != "" {
		fmt.Fprintf(&b, `<b class="top">%s</b><b class="right">%s</b>`, on.top, on.right)
	}
	return template.HTML(b.String() + "</div>")
}

// bar draws a colour bar.
func (p *painter) bar(title string, c colouring) template.HTML {
	img := image.NewPaletted(image.Rect(0, 0, shades, 1), c.colours)
	for i := range img.Pix {
		img.Pix[i] = uint8(i)
	}
	var b strings.Builder
	fmt.Fprintf(&b, `<div class="bar"><svg aria-hidden="true">%s<rect width="100%%" height="100%%"/>`, p.image(img))
	for _, tick := range c.ticks() {
		fmt.Fprintf(&b, `<line x1="%.2[1]f%%" x2="%.2[1]f%%" y1="10" y2="14"/>`, 100*c.at(tick))
		fmt.Fprintf(&b, `<text x="%.2f%%" y="26">%s</text>`, 100*c.at(tick), label(tick))
	}
	if c.log {
		title += ", log scale"
	}
	return template.HTML(b.String() + "</svg>" + html.EscapeString(title) + "</div>")
}

// ruler draws a scale bar to stand under a slice of the plane.
func ruler(on *plane) template.HTML {
	const longest = 0.4 // of the slice's width, which leaves room for the text
	length := roundStep(longest * on.width)
	return template.HTML(fmt.Sprintf(`<div class="ruler"><i style="width:%.2f%%"></i>%s mm</div>`,
		100*length/on.width, label(length)))
}
