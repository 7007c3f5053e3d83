/* Sorts a in rising order. */
/*@ requires n >= 0;
    requires \valid(a + (0 .. n-1)); */
void bubble_sort(int *a, int n)
{
    for (int i = 0; i < n - 1; i++) {
        for (int j = 0; j < n - 1 - i; j++) {
            if (a[j] > a[j + 1]) {
                int larger = a[j];
                a[j] = a[j + 1];
                a[j + 1] = larger;
            }
        }
    }
}
