package report

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
)

// setting is a key of the settings, and its value in one or more lines.
type setting struct {
	Key   string
	Lines []string
}

// flatten lists valid JSON in its own order. An object that holds objects or lists
// is split into dotted keys, and a list of objects into lines.
func flatten(key string, value json.RawMessage) (settings []setting) {
	keys, values := members(value)
	nested := slices.ContainsFunc(values, func(v json.RawMessage) bool { return v[0] == '{' || v[0] == '[' })
	if value[0] == '{' && (nested || key == "") {
		for i, v := range values {
			settings = append(settings, flatten(joined(".", key, keys[i]), v)...)
		}
		return settings
	}
	if !nested {
		values = []json.RawMessage{value}
	}
	s := setting{Key: key}
	for _, v := range values {
		s.Lines = append(s.Lines, inline(v, false))
	}
	return []setting{s}
}

func inline(value json.RawMessage, bracket bool) string {
	var text string
	if value[0] == '"' && json.Unmarshal(value, &text) == nil {
		return text
	}
	if value[0] != '{' && value[0] != '[' {
		return string(value)
	}
	keys, values := members(value)
	for i, v := range values {
		keys[i] = joined(": ", keys[i], inline(v, true))
	}
	if text = strings.Join(keys, ", "); bracket {
		return string(value[0]) + text + string(value[len(value)-1])
	}
	return text
}

// members returns the parts of a valid JSON object or list. A list has empty keys.
func members(value json.RawMessage) (keys []string, values []json.RawMessage) {
	decoder := json.NewDecoder(bytes.NewReader(value))
	opening, _ := decoder.Token()
	for _, ok := opening.(json.Delim); ok && decoder.More(); {
		var key string
		if opening == json.Delim('{') {
			token, _ := decoder.Token()
			key, _ = token.(string)
		}
		var v json.RawMessage
		if decoder.Decode(&v) != nil {
			break
		}
		keys, values = append(keys, key), append(values, v)
	}
	return keys, values
}
