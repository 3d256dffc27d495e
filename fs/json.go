package fs

import (
	"encoding/json"
	"fmt"
	"io"
	"reflect"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A name may be any bytes, but JSON holds only Unicode. So a string that is not
// UTF-8 has its stray bytes written as \xHH and its backslashes doubled. So has one
// that holds \x already, and all others stay as they are.

// EncodeJSON writes a value as indented JSON, in which every name survives and
// no control character stands unescaped.
func EncodeJSON(w io.Writer, value any) error {
	var plain strings.Builder
	encoder := json.NewEncoder(&plain)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(mapStrings(reflect.ValueOf(value), escape).Interface()); err != nil {
		return err
	}
	var text []byte
	for _, r := range plain.String() {
		if r >= unicode.MaxASCII && unicode.In(r, unicode.Cc, unicode.Bidi_Control) {
			text = fmt.Appendf(text, `\u%04x`, r)
		} else {
			text = utf8.AppendRune(text, r)
		}
	}
	_, err := w.Write(text)
	return err
}

// DecodeJSON reads a value that EncodeJSON wrote.
func DecodeJSON[T any](decoder *json.Decoder) (value T, err error) {
	err = decoder.Decode(&value)
	return mapStrings(reflect.ValueOf(value), unescape).Interface().(T), err
}

func escape(name string) string {
	if utf8.ValidString(name) && !strings.Contains(name, `\x`) {
		return name
	}
	var b strings.Builder
	for name = strings.ReplaceAll(name, `\`, `\\`); name != ""; {
		r, n := utf8.DecodeRuneInString(name)
		if r == utf8.RuneError && n == 1 {
			fmt.Fprintf(&b, `\x%02x`, name[0])
		} else {
			b.WriteRune(r)
		}
		name = name[n:]
	}
	return b.String()
}

func unescape(text string) string {
	if !strings.Contains(text, `\x`) {
		return text
	}
	var name []byte
	for text != "" {
		next, rest := text[0], text[1:]
		if r, _, tail, err := strconv.UnquoteChar(text, 0); next == '\\' && err == nil {
			next, rest = byte(r), tail
		}
		name, text = append(name, next), rest
	}
	return string(name)
}

// mapStrings returns a copy of a value with every string that JSON would see changed.
func mapStrings(v reflect.Value, change func(string) string) reflect.Value {
	changed := reflect.New(v.Type()).Elem()
	changed.Set(v)
	changeStrings(changed, change)
	return changed
}

func changeStrings(v reflect.Value, change func(string) string) {
	switch kind := v.Kind(); {
	case kind == reflect.Struct:
		for _, field := range v.Fields() {
			changeStrings(field, change)
		}
	case !v.CanSet() || v.IsZero():
	case kind == reflect.String:
		v.SetString(change(v.String()))
	case kind == reflect.Pointer:
		v.Set(mapStrings(v.Elem(), change).Addr())
	case kind == reflect.Slice:
		v.Set(reflect.AppendSlice(reflect.MakeSlice(v.Type(), 0, v.Len()), v))
		for i := range v.Len() {
			changeStrings(v.Index(i), change)
		}
	}
}
