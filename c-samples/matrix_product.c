/* c = a * b, for an m by n and an n by q matrix. */
/*@ requires m >= 1 && n >= 1 && q >= 1;
    requires \forall integer i, k; 0 <= i < m && 0 <= k < n ==> 0 <= a[i][k] <= 999;
    requires \forall integer k, j; 0 <= k < n && 0 <= j < q ==> 0 <= b[k][j] <= 999; */
void matrix_product(int m, int n, int q, int a[m][n], int b[n][q], int c[m][q])
{
    for (int i = 0; i < m; i++) {
        for (int j = 0; j < q; j++) {
            int sum = 0;
            for (int k = 0; k < n; k++)
                sum += a[i][k] * b[k][j];
            c[i][j] = sum;
        }
    }
}
