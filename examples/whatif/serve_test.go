package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestServedDosesShrinkTheTumor(t *testing.T) {
	plans := filepath.Join(t.TempDir(), "plans.json")
	text := `{"scenarios": [{"name": "late", "treatment": {"radiotherapy": {"fractions": [{"day": 6, "dose": 2}]}}}]}`
	if err := os.WriteFile(plans, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	printed, out := io.Pipe()
	go func() { out.CloseWithError(serve(ctx, out, "0", "../../testdata/stored/result", plans)) }()
	first, err := bufio.NewReader(printed).ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	go io.Copy(io.Discard, printed)
	url := strings.TrimSpace(first[strings.Index(first, "http://"):])

	evaluate := func(dose float64) (status int, output [][]float64) {
		request := fmt.Sprintf(`{"name": "forward", "input": [[%g]]}`, dose)
		response, err := http.Post(url+"/Evaluate", "application/json", strings.NewReader(request))
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		var answer struct{ Output [][]float64 }
		if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
			t.Fatal(err)
		}
		return response.StatusCode, answer.Output
	}
	_, none := evaluate(0)
	_, large := evaluate(10)
	if status, _ := evaluate(-1); status != http.StatusBadRequest || large[0][0] >= none[0][0] {
		t.Errorf("no dose gives %v, a large one %v, and a negative one the status %d", none, large, status)
	}
}
